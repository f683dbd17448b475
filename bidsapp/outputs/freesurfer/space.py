"""FreeSurfer's grid, and its two other worlds.

The grid lies in the scan's own world, so the transform between T1w and fsnative is the identity.
"""

from typing import Any

import numpy as np
from nibabel.affines import from_matvec

from bidsapp.imaging.grids.volume import Array, Grid, Volume, bounding_box

SIDE = 256
#: The directions of its axes, as columns: to the left, downwards, to the front.
LIA = from_matvec(np.array([[-1.0, 0, 0], [0, 0, 1], [0, -1, 0]]))
#: Its middle voxel in canonical order, in which we work on it.
MIDDLE = np.array([127, 128, 127])
# As FreeSurfer's guide to its coordinate systems gives it.
MNI305_TO_MNI152 = np.array(
    [
        [0.9975, -0.0073, 0.0176, -0.0429],
        [0.0146, 1.0009, -0.0024, 1.5496],
        [-0.0130, -0.0093, 0.9971, 1.1840],
        [0, 0, 0, 1],
    ]
)
HEAD_AROUND_BRAIN_MM = 20.0


def conformed_grid(mask: Volume) -> Grid:
    """256 voxels of 1 mm a side, around the scan's middle voxel.

    It is moved by whole millimetres where the head would not fit, as above a long neck.
    """
    mask = mask.viewed_like(LIA)
    centre = mask.grid.to_world(np.array(mask.data.shape) // 2)
    if mask.data.any():
        corners = mask.grid.crop(bounding_box(mask.data)).corners - centre
        low, high, reach = corners.min(axis=0), corners.max(axis=0), SIDE / 2 - HEAD_AROUND_BRAIN_MM
        centre += np.round((high - reach).clip(min=0) + (low + reach).clip(max=0))
    return Grid((SIDE,) * 3, from_matvec(np.eye(3), centre - MIDDLE))


def centre_of(grid: Grid) -> Array:
    """FreeSurfer's c_ras. Its surfaces are in tkr RAS, which is the scan's world less this."""
    return grid.to_world(MIDDLE)


def volume_geometry(grid: Grid) -> dict[str, Any]:
    """What ends a surface's file, and ties it to the grid."""
    return {
        "head": [2, 0, 20],
        "valid": "1  # volume info valid",
        "filename": "../mri/orig.mgz",
        "volume": grid.shape,
        "voxelsize": grid.zooms,
        **dict(zip(("xras", "yras", "zras"), LIA[:3, :3].T, strict=True)),
        "cras": centre_of(grid),
    }


def talairach_xfm(mni_to_scan: Array) -> str:
    """The affine from the scan's world to MNI305, as a MINC transform."""
    rows = np.linalg.inv(mni_to_scan @ MNI305_TO_MNI152)[:3]
    matrix = "\n".join(" ".join(f"{value:.6f}" for value in row) for row in rows)
    head = "MNI Transform File\n% made by anatseg\n\nTransform_Type = Linear;\nLinear_Transform ="
    return f"{head}\n{matrix};\n"
