"""How well two masks agree. Distances are between the centres of surface voxels, in mm."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from bidsapp.imaging.grids.volume import Array, Volume, bounding_box

OVERLAPS = ("dice", "jaccard", "volume_difference")
DISTANCES = ("hausdorff_mm", "hausdorff95_mm", "surface_distance_mm")
METRICS = (*OVERLAPS, *DISTANCES)


def _surface(mask: Volume) -> Array:
    """World points of the voxels that have a face on the outside, or on the image's edge."""
    part = mask.crop(bounding_box(mask.data))
    return part.grid.to_world(np.argwhere(part.data & ~ndimage.binary_erosion(part.data)))


def compare_masks(predicted: Volume, reference: Volume) -> dict[str, float | None]:
    """`METRICS` of two boolean masks on one grid; None where a mask that it needs is empty."""
    scores: dict[str, float | None] = dict.fromkeys(METRICS)
    found, true = (int(np.count_nonzero(mask.data)) for mask in (predicted, reference))
    if true:
        both = int(np.count_nonzero(predicted.data & reference.data))
        overlaps = 2 * both / (found + true), both / (found + true - both), found / true - 1
        scores.update(zip(OVERLAPS, overlaps, strict=True))
    if true and found:
        first, second = _surface(predicted), _surface(reference)
        directed = KDTree(second).query(first)[0], KDTree(first).query(second)[0]
        distances = (
            max(one_way.max() for one_way in directed),
            max(np.percentile(one_way, 95) for one_way in directed),
            np.mean([one_way.mean() for one_way in directed]),
        )
        scores.update(zip(DISTANCES, map(float, distances), strict=True))
    return scores
