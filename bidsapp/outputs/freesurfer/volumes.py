"""The images of the folder `mri`."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import nibabel as nb
import numpy as np
from isal import igzip
from PIL import ImageColor

from bidsapp.anatomy.crossings import nearest_of, positions
from bidsapp.files import write_bytes, write_text
from bidsapp.imaging.grids.volume import Array, Volume, in_c_order
from bidsapp.labels import FILLED_CODES, OTHER_CSF, SIDES, STRUCTURES, Label, labels_of
from bidsapp.outputs.freesurfer.space import LIA
from bidsapp.surfaces.hemisphere import Meshes
from bidsapp.surfaces.projection import Numbers

WHITE_SHADE, BRIGHTEST_SHADE = 110, 250
WHITE = dict(zip(SIDES, (2, 41), strict=True))
HYPOINTENSITIES = Label(77, "WM-hypointensities", "#c846ff")
ASEG = [*(one for one in labels_of(STRUCTURES) if one.code != OTHER_CSF), HYPOINTENSITIES]
# White matter belongs to the parcel that lies within this distance.
GYRAL_MM = 5.0
_GYRAL_OFFSET, _DEEP_WHITE = 2000, 5001


def _lookup_table(labels: Iterable[Label]) -> str:
    """In the form of FreeSurferColorLUT.txt."""
    return "".join(
        f"{one.code:<5} {one.name:<40} {' '.join(map(str, ImageColor.getrgb(one.color)))} 0\n"
        for one in (Label(0, "Unknown", "#000000"), *sorted(labels, key=lambda one: one.code))
    )


def write_mgz(
    volume: Volume, mri: Path, names: Iterable[str], labels: Sequence[Label] = ()
) -> None:
    """Under each of its names, with a table of its labels if it has any."""
    stored = volume.viewed_like(LIA)
    image = nb.MGHImage(in_c_order(stored.data.T).T, stored.affine)
    content = igzip.compress(image.to_bytes(), 1, mtime=0)
    for name in names:
        write_bytes(mri / f"{name}.mgz", content)
        if labels:
            write_text(mri / f"{name}.lut.txt", _lookup_table(labels))


def in_bytes(image: Volume, within: Array, white: Array | None = None) -> Volume:
    """With `white` matter at FreeSurfer's 110, or else with all that is `within` in range."""
    values = image.data[within if white is None else white]
    level = np.percentile(values, 99.9 if white is None else 50) if len(values) else 0
    scale = (BRIGHTEST_SHADE if white is None else WHITE_SHADE) / float(level or 1)
    return image.like((image.data * scale + 0.5).clip(0, 255).astype(np.uint8))


def as_aseg(dseg: Volume, plaques: Array) -> Volume:
    """FreeSurfer does not label the fluid around the brain, and has a code for plaques."""
    codes = np.where(dseg.data == OTHER_CSF, 0, dseg.data).astype(np.int16)
    codes[plaques] = HYPOINTENSITIES.code
    return dseg.like(codes)


def ribbon(structures: Volume) -> Volume:
    """Each side's cortex, and all that its white surface holds."""
    table = np.zeros(256, np.uint8)
    for side in SIDES:
        table[side.cortex] = side.cortex
        table[[s.codes[side.is_right] for s in STRUCTURES if s.code in FILLED_CODES]] = WHITE[side]
    return structures.like(table[structures.data])


def wmparc(parcels: Volume, hemispheres: Sequence[Meshes], numbers: Numbers) -> Volume:
    """`parcels`, with the cerebral white matter divided by the cortex above it."""
    codes = parcels.data.copy()
    for one in hemispheres:
        side, places = one.side, np.flatnonzero(parcels.data == WHITE[one.side])
        nearest = nearest_of(one.white.points, positions(places, parcels.grid), GYRAL_MM)[1]
        above = np.append(numbers[side], -1)[nearest]
        gyral = side.offset + _GYRAL_OFFSET + above
        codes.flat[places] = np.where(above < 0, _DEEP_WHITE + side.is_right, gyral)
    return parcels.like(codes)


def wmparc_labels(parcels: Iterable[Label]) -> list[Label]:
    """A parcel's white matter has the opposite colour."""
    return [
        Label(
            one.code + _GYRAL_OFFSET,
            f"wm{one.name[3:]}",
            f"#{0xFFFFFF - int(one.color[1:], 16):06x}",
        )
        for one in parcels
    ] + [
        Label(_DEEP_WHITE + side.is_right, f"{side.name}-UnsegmentedWhiteMatter", "#141e28")
        for side in SIDES
    ]
