"""Brain and skull that a scan does not show: beyond its edges, or where it has no signal."""

from dataclasses import dataclass

import numpy as np

from bidsapp.anatomy.segmentation import is_grey_or_white
from bidsapp.imaging.grids.morphology import dilate, erode, fill_holes, largest_component
from bidsapp.imaging.grids.resample import lattice, resample, resample_labels
from bidsapp.imaging.grids.volume import Array, Volume, bounding_box
from bidsapp.labels import BRAINSTEM
from bidsapp.models.atlas import certain_tissue

STEP_MM, MARGIN_STEPS = 2.0, 12
WHITE = (2, 41, 7, 46)
# In MNI space. Under this height the skull is open to the spine, and any scan may end.
FORAMEN_MM = -65.0


@dataclass(frozen=True)
class Missing:
    measures: dict[str, float | None]
    #: The brain that each of the measures counts, by the measure's name.
    places: dict[str, Array]
    #: On the grid of those masks.
    structures: Volume


def find_missing(
    image: Volume,
    structures: Volume,
    cavity: Volume,
    mni_to_scan: Array,
    has_skull: bool,
    lacks_cerebellum: bool,
) -> Missing:
    """`image` has the file's zeros and the grid of the `structures`."""
    grid = structures.grid.crop(bounding_box(structures.data > 0)).at_resolution(STEP_MM)
    grid = grid.crop(tuple(slice(-MARGIN_STEPS, n + MARGIN_STEPS) for n in grid.shape))
    zooms, codes = grid.zooms, resample_labels(structures, grid).data
    beyond = ~resample_labels(image.like(np.broadcast_to(True, image.data.shape)), grid).data
    # Bone and fluid may be black as well, but they are thin, or enclosed by the scalp.
    black = resample(image.like(image.data > 0), grid).data < 0.2
    empty = dilate(erode(black, zooms, STEP_MM), zooms, STEP_MM) | beyond
    outside = ~fill_holes(~empty)
    inside = resample(cavity, grid).data > 0.5

    atlas = certain_tissue(lacks_cerebellum)
    due = resample(Volume(atlas.data, mni_to_scan @ atlas.affine), grid).data > 0.5
    exposed = dilate(outside, zooms, STEP_MM)
    edge = exposed if has_skull else dilate(beyond, zooms, STEP_MM)
    places = {
        "cut_cm2": edge & is_grey_or_white(codes) & (codes != BRAINSTEM),
        "bare_white_cm2": exposed & np.isin(codes, WHITE),
        "missing_ml": largest_component(due & (empty | ~inside)),
    }
    # As of a brain of the template's size, so that one limit serves a newborn too.
    step = STEP_MM / np.cbrt(abs(np.linalg.det(mni_to_scan))) / 10
    measures: dict[str, float | None] = {
        name: float(place.sum() * step ** (3 if name.endswith("ml") else 2))
        for name, place in places.items()
    }
    high = lattice(grid.shape, np.linalg.inv(mni_to_scan) @ grid.affine)[..., 2] > FORAMEN_MM
    wall = inside & dilate(~inside, zooms, STEP_MM) & high.numpy()
    gaps = wall & dilate(outside, zooms, 1.5 * STEP_MM)
    measures["skull_gap_share"] = float(gaps.sum() / max(wall.sum(), 1)) if has_skull else None
    return Missing(measures, places, Volume(codes, grid.affine))
