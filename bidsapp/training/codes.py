"""Reading a label map's codes as kinds and sides."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from scipy import ndimage, spatial

from bidsapp.errors import refuse
from bidsapp.imaging.reading import MAX_CODE
from bidsapp.imaging.volume import Array, Volume
from bidsapp.training.kinds import Kind

Codes = Iterable[int]

# FreeSurfer's codes of the left side, of the right side, and of neither.
_PAIRED: dict[Kind, tuple[Codes, Codes, Codes]] = {
    Kind.VENTRICLE: ((4, 5, 75), (43, 44, 76), ()),
    Kind.CHOROID: ((31, 136, 137), (63, 163, 164), ()),
    Kind.WHITE: (
        (2, *range(3000, 4000), 5001, *range(13100, 13176)),
        (41, *range(4000, 5000), 5002, *range(14100, 14176)),
        (192, *range(250, 256)),
    ),
    Kind.LESION: ((25, 78), (57, 79), (77,)),
    Kind.PERIVASCULAR: ((30,), (62,), ()),
    Kind.CORTEX: (
        (3, 19, 20, *range(1000, 2000), *range(11100, 11176)),
        (42, 55, 56, *range(2000, 3000), *range(12100, 12176)),
        (),
    ),
    Kind.CEREBELLAR_WHITE: ((7,), (46,), (177,)),
    Kind.CEREBELLAR_CORTEX: ((8,), (47,), (172,)),
    Kind.HIPPOCAMPUS: ((17,), (53,), ()),
    Kind.AMYGDALA: ((18,), (54,), ()),
    Kind.THALAMUS: ((9, 10, *range(8103, 8137)), (48, 49, *range(8203, 8237)), ()),
    Kind.CAUDATE: ((11,), (50,), ()),
    Kind.PUTAMEN: ((12,), (51,), ()),
    Kind.PALLIDUM: ((13,), (52,), ()),
    Kind.ACCUMBENS: ((26,), (58,), ()),
    Kind.VENTRAL_DC: ((27, 28), (59, 60), ()),
    Kind.CLAUSTRUM: ((138,), (139,), ()),
}
# From 500 on, the codes are those of the SynthSeg label maps, named by their looks.
_UNPAIRED: dict[Kind, Codes] = {
    Kind.AIR: (0,),
    Kind.SOFT_TISSUE: (258, 507),
    Kind.SKIN: (511,),
    Kind.BONE: (165, 515),
    Kind.MARROW: (516,),
    Kind.EYE: (506,),
    Kind.MUSCLE: (508, 530),
    Kind.MUCOSA: (509,),
    Kind.BLOOD: (502, 514),
    Kind.CSF: (24, 72, 257),
    Kind.CHIASM: (85,),
    Kind.THIRD_VENTRICLE: (14,),
    Kind.FOURTH_VENTRICLE: (15,),
    # With the spinal cord, 126 and 512: the foramen magnum divides them later.
    Kind.BRAINSTEM: (16, 126, 170, 173, 174, 175, 178, 512),
}
# These name no structure, and belong to the one around them.
_GREY_HYPOINTENSITIES = ((81,), (82,), (80,))
_UNDETERMINED = ((29,), (61,), ())
_GREY = [
    Kind.CORTEX,
    Kind.CEREBELLAR_CORTEX,
    Kind.HIPPOCAMPUS,
    Kind.AMYGDALA,
    Kind.THALAMUS,
    Kind.CAUDATE,
    Kind.PUTAMEN,
    Kind.PALLIDUM,
    Kind.ACCUMBENS,
]
_LEFT, _RIGHT, _EITHER = 1, 2, 3
_IN_GREY, _IN_ANY, _UNKNOWN = 253, 254, 255


def _tables() -> tuple[Array, Array]:
    """Each code's kind, and its side: 0 for a kind that has none."""
    kinds, sides = np.full(MAX_CODE + 1, _UNKNOWN, np.uint8), np.zeros(MAX_CODE + 1, np.uint8)
    for kind, codes in _UNPAIRED.items():
        kinds[list(codes)] = kind
    paired = [*_PAIRED.items(), (_IN_GREY, _GREY_HYPOINTENSITIES), (_IN_ANY, _UNDETERMINED)]
    for value, by_side in paired:
        for side, codes in zip((_LEFT, _RIGHT, _EITHER), by_side, strict=True):
            kinds[list(codes)], sides[list(codes)] = value, side
    return kinds, sides


_KINDS, _SIDES = _tables()


def is_kind(codes: Array, kind: Kind) -> Array:
    """Where the codes name that kind."""
    return np.asarray(_KINDS[codes] == kind)


def _take_nearest(values: Array, wanted: Array, known: Array, zooms: Array) -> None:
    if not wanted.any():
        return
    surface = np.argwhere(known & ~ndimage.binary_erosion(known))
    _, nearest = spatial.KDTree(surface * zooms).query(np.argwhere(wanted) * zooms)
    values[wanted] = values[tuple(surface[nearest].T)]


def decode(path: Path, codes: Volume) -> tuple[Array, Array]:
    """The kinds of a map, and where they are of the right side; `path` names it in a refusal."""
    kinds, sides, zooms = _KINDS[codes.data], _SIDES[codes.data], codes.grid.zooms
    if not ((kinds == Kind.CORTEX).any() and (kinds == Kind.WHITE).any()):
        raise refuse(path, "no cortex (3, 42) or white matter (2, 41): FreeSurfer codes are needed")
    if unknown := np.unique(codes.data[kinds == _UNKNOWN]).tolist():
        listed = ", ".join(map(str, unknown[:8])) + (", ..." if len(unknown) > 8 else "")
        raise refuse(path, f"unknown codes ({listed}): give them those of the structures they are")
    _take_nearest(kinds, kinds == _IN_GREY, np.isin(kinds, _GREY), zooms)
    _take_nearest(kinds, kinds == _IN_ANY, (sides > 0) & (kinds != _IN_ANY), zooms)
    _take_nearest(sides, sides == _EITHER, (sides == _LEFT) | (sides == _RIGHT), zooms)
    return kinds, sides == _RIGHT
