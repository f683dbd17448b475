"""The mean of several images of one head, in a position that favours none of them."""

from collections.abc import Sequence

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage

from bidsapp.imaging.grids.resample import resample
from bidsapp.imaging.grids.volume import Array, Grid, Volume
from bidsapp.imaging.registration.affine import rotation_part


def middle_of(transforms: Sequence[Array], centre: Array) -> Array:
    """The rigid transform with their mean rotation, which takes `centre` to its mean place."""
    rotation = rotation_part(np.mean(transforms, axis=0))
    target = np.mean([apply_affine(transform, centre) for transform in transforms], axis=0)
    return np.asarray(from_matvec(rotation, target - rotation @ centre))


def grid_between(grids: Sequence[Grid]) -> Grid:
    """With their mean axes and their finest voxels, over the middle of all their faces.

    The grids are stored in the same order of axes. One of them may cover what another does not.
    """
    axes = rotation_part(np.mean([grid.affine[:3, :3] / grid.zooms for grid in grids], axis=0))
    zooms = np.min([grid.zooms for grid in grids], axis=0)
    # Fine in one plane here and in another there would make voxels smaller than any scan's.
    finest = min(grid.voxel_mm3 for grid in grids)
    floor = min((finest / np.sort(zooms)[raised:].prod()) ** (1 / raised) for raised in (1, 2, 3))
    zooms = np.maximum(zooms, floor)
    faces = np.concatenate([np.eye(3), -np.eye(3)]) / 2 + 0.5
    points = np.concatenate([g.to_world(faces * (np.array(g.shape) - 1)) for g in grids]) @ axes
    low, high = points.min(axis=0), points.max(axis=0)
    counts = np.ceil((high - low) / zooms - 1e-3).astype(int) + 1
    first = (low + high - zooms * (counts - 1)) / 2
    return Grid(tuple(counts.tolist()), from_matvec(axes * zooms, axes @ first))


def mean_image(images: Sequence[Volume], grid: Grid) -> Volume:
    """A voxel is the mean of the images that are not zero there: unseen, defaced or stripped.

    By cubic splines, as linear interpolation would blur the cortex before it is measured.
    """
    total, count = np.zeros((2, *grid.shape), np.float32)
    for image in images:
        seen = resample(image.like(image.data > 0), grid).data > 0.5
        to_image = np.linalg.inv(image.affine) @ grid.affine
        data = ndimage.affine_transform(
            image.data, to_image, output_shape=grid.shape, output=np.float32, mode="nearest"
        )
        total += data.clip(min=0) * seen
        count += seen
    return Volume(total / count.clip(min=1), grid.affine)
