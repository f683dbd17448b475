"""The image that a scan's labels would give, beside the scan."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bidsapp.anatomy.segmentation import STEPS, Segmentation, is_grey_or_white
from bidsapp.imaging.grids.resample import resample, resample_labels
from bidsapp.imaging.grids.volume import Array, Grid, Volume, bounding_box

WHITE, CORTEX, VENTRICLES = (2, 41), (3, 42), (4, 43)
# The networks see about 1 mm, so finer voxels than this are averaged, and with them their noise.
FINE_MM = 0.8
SAMPLES = 200_000
# Where grey and white matter differ by less, as at 6 months, the unit is this part of the range.
LEAST_CONTRAST = 0.3


@dataclass(frozen=True)
class Painting:
    """In the box around the brain, in units of the contrast of grey and white matter."""

    grid: Grid
    image: Array
    #: Equal to `image` outside the brain mask.
    painted: Array
    structures: Array
    #: What may be a lesion, whose brightness the labels do not tell.
    lesion: Array
    #: Grey and white matter, without that.
    tissue: Array
    #: The brightness of the ventricles, the cortex and white matter.
    levels: list[float]

    @property
    def grey_level(self) -> float | None:
        """The cortex's brightness, where that of the ventricles is 0 and white matter's is 1."""
        fluid, grey, white = self.levels
        return (grey - fluid) / (white - fluid) if white != fluid else None


def _paint(values: Array, segmentation: Segmentation) -> Array:
    """Each tissue's brightness by least squares, and an offset for each structure."""
    some = slice(None, None, len(values) // SAMPLES + 1)
    shares, codes = segmentation.tissue_steps / np.float32(STEPS), segmentation.structure_codes
    painted = shares @ np.linalg.lstsq(shares[some], values[some])[0]
    sums, counts = (
        np.bincount(codes[some], weights, codes.max() + 1)
        for weights in (values[some] - painted[some], None)
    )
    return np.asarray(painted + (sums / counts.clip(1)).astype(np.float32)[codes])


def _levels(values: Array, segmentation: Segmentation) -> list[float]:
    """Of the ventricles, the cortex and white matter, in their purer half. 0 if there is none."""
    some = slice(None, None, len(values) // SAMPLES + 1)
    purity, codes = segmentation.tissue_steps[some].max(axis=1), segmentation.structure_codes[some]
    found = (np.flatnonzero(np.isin(codes, one)) for one in (VENTRICLES, CORTEX, WHITE))
    return [
        float(np.median(values[some][at[purity[at] >= np.median(purity[at])]])) if len(at) else 0.0
        for at in found
    ]


def paint(image: Volume, segmentation: Segmentation, lesions: Iterable[Volume]) -> Painting:
    """`image` is free of bias, and on the grid of the labels. The lesions may be on any grid."""
    values, box = image.data[segmentation.mask.data], bounding_box(segmentation.mask.data)
    _, grey, white = levels = _levels(values, segmentation)
    contrast = max(abs(white - grey), LEAST_CONTRAST * float(np.ptp(levels))) or 1.0
    image, structures = image.crop(box), segmentation.structures.crop(box)
    painted = image.like(image.data.copy())
    painted.data[segmentation.mask.data[box]] = _paint(values, segmentation)
    if (fine := image.grid.zooms < FINE_MM).any():
        grid = image.grid.at_resolution(np.where(fine, 1.0, image.grid.zooms))
        image, painted = resample(image, grid), resample(painted, grid)
        structures = resample_labels(structures, grid)
    tissue = is_grey_or_white(structures.data)
    lesion = np.zeros_like(tissue)
    for one in lesions:
        lesion |= resample_labels(one, image.grid).data > 0
    levels = [level / contrast for level in levels]
    seen, due = (one.data / np.float32(contrast) for one in (image, painted))
    return Painting(image.grid, seen, due, structures.data, lesion, tissue & ~lesion, levels)
