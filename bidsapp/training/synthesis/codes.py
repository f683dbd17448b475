"""Reading a label map's codes as tissue types and sides."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from scipy import ndimage, spatial

from bidsapp.errors import refuse
from bidsapp.imaging.files.reading import MAX_CODE
from bidsapp.imaging.grids.volume import Array, Volume
from bidsapp.training.synthesis.tissue_types import TissueType
from bidsapp.wording import listed

Codes = Iterable[int]

# FreeSurfer's codes of the left side, of the right side, and of neither.
_PAIRED: dict[TissueType, tuple[Codes, Codes, Codes]] = {
    TissueType.VENTRICLE: ((4, 5, 75), (43, 44, 76), ()),
    TissueType.CHOROID: ((31, 136, 137), (63, 163, 164), ()),
    TissueType.WHITE: (
        (2, *range(3000, 4000), 5001, *range(13100, 13176)),
        (41, *range(4000, 5000), 5002, *range(14100, 14176)),
        (192, *range(250, 256)),
    ),
    TissueType.LESION: ((25, 78), (57, 79), (77,)),
    TissueType.PERIVASCULAR: ((30,), (62,), ()),
    TissueType.CORTEX: (
        (3, 19, 20, *range(1000, 2000), *range(11100, 11176)),
        (42, 55, 56, *range(2000, 3000), *range(12100, 12176)),
        (),
    ),
    TissueType.CEREBELLAR_WHITE: ((7,), (46,), (177,)),
    TissueType.CEREBELLAR_CORTEX: ((8,), (47,), (172,)),
    TissueType.HIPPOCAMPUS: ((17,), (53,), ()),
    TissueType.AMYGDALA: ((18,), (54,), ()),
    TissueType.THALAMUS: ((9, 10, *range(8103, 8137)), (48, 49, *range(8203, 8237)), ()),
    TissueType.CAUDATE: ((11,), (50,), ()),
    TissueType.PUTAMEN: ((12,), (51,), ()),
    TissueType.PALLIDUM: ((13,), (52,), ()),
    TissueType.ACCUMBENS: ((26,), (58,), ()),
    TissueType.VENTRAL_DC: ((27, 28), (59, 60), ()),
    TissueType.CLAUSTRUM: ((138,), (139,), ()),
}
# From 500 on, the codes are those of the SynthSeg label maps, named by their looks.
_UNPAIRED: dict[TissueType, Codes] = {
    TissueType.AIR: (0,),
    TissueType.SOFT_TISSUE: (258, 507),
    TissueType.SKIN: (511,),
    TissueType.BONE: (165, 515),
    TissueType.MARROW: (516,),
    TissueType.EYE: (506,),
    TissueType.MUSCLE: (508, 530),
    TissueType.MUCOSA: (509,),
    TissueType.BLOOD: (502, 514),
    TissueType.CSF: (24, 72, 257),
    TissueType.CHIASM: (85,),
    TissueType.THIRD_VENTRICLE: (14,),
    TissueType.FOURTH_VENTRICLE: (15,),
    # With the spinal cord, 126 and 512: the foramen magnum divides them later.
    TissueType.BRAINSTEM: (16, 126, 170, 173, 174, 175, 178, 512),
}
# These name no structure, and belong to the one around them.
_GREY_HYPOINTENSITIES = ((81,), (82,), (80,))
_UNDETERMINED = ((29,), (61,), ())
_GREY = [
    TissueType.CORTEX,
    TissueType.CEREBELLAR_CORTEX,
    TissueType.HIPPOCAMPUS,
    TissueType.AMYGDALA,
    TissueType.THALAMUS,
    TissueType.CAUDATE,
    TissueType.PUTAMEN,
    TissueType.PALLIDUM,
    TissueType.ACCUMBENS,
]
_LEFT, _RIGHT, _EITHER = 1, 2, 3
_IN_GREY, _IN_ANY, _UNKNOWN = 253, 254, 255


def _tables() -> tuple[Array, Array]:
    """Each code's type, and its side: 0 for a tissue type that has none."""
    tissue_map, sides = np.full(MAX_CODE + 1, _UNKNOWN, np.uint8), np.zeros(MAX_CODE + 1, np.uint8)
    for tissue_type, codes in _UNPAIRED.items():
        tissue_map[list(codes)] = tissue_type
    paired = [*_PAIRED.items(), (_IN_GREY, _GREY_HYPOINTENSITIES), (_IN_ANY, _UNDETERMINED)]
    for value, by_side in paired:
        for side, codes in zip((_LEFT, _RIGHT, _EITHER), by_side, strict=True):
            tissue_map[list(codes)], sides[list(codes)] = value, side
    return tissue_map, sides


_TYPES, _SIDES = _tables()


def is_type(codes: Array, tissue_type: TissueType) -> Array:
    """Where the codes name that tissue type."""
    return np.asarray(_TYPES[codes] == tissue_type)


def _take_nearest(values: Array, wanted: Array, known: Array, zooms: Array) -> None:
    if not wanted.any():
        return
    surface = np.argwhere(known & ~ndimage.binary_erosion(known))
    _, nearest = spatial.KDTree(surface * zooms).query(np.argwhere(wanted) * zooms)
    values[wanted] = values[tuple(surface[nearest].T)]


def decode(path: Path, codes: Volume) -> tuple[Array, Array]:
    """A map's tissue types, and where they are on the right; `path` names it in a refusal."""
    tissue_map, sides, zooms = _TYPES[codes.data], _SIDES[codes.data], codes.grid.zooms
    if not ((tissue_map == TissueType.CORTEX).any() and (tissue_map == TissueType.WHITE).any()):
        raise refuse(path, "no cortex (3, 42) or white matter (2, 41): FreeSurfer codes are needed")
    if unknown := np.unique(codes.data[tissue_map == _UNKNOWN]).tolist():
        named = listed(unknown, 8)
        raise refuse(path, f"unknown codes ({named}): give them those of the structures they are")
    _take_nearest(tissue_map, tissue_map == _IN_GREY, np.isin(tissue_map, _GREY), zooms)
    _take_nearest(tissue_map, tissue_map == _IN_ANY, (sides > 0) & (tissue_map != _IN_ANY), zooms)
    _take_nearest(sides, sides == _EITHER, (sides == _LEFT) | (sides == _RIGHT), zooms)
    return tissue_map, sides == _RIGHT
