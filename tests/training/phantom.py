"""A head of nested ellipsoids that lies in the frame."""

import numpy as np

from bidsapp.imaging.frame import FRAME
from bidsapp.imaging.resample import lattice
from bidsapp.imaging.volume import Grid, Volume
from bidsapp.training.anatomy import DISTANCE_SHIFT, RIGHT_BIT, Anatomy
from bidsapp.training.kinds import FIRST_BRAIN, Kind

GRID = Grid((210, 240, 230), FRAME.affine - np.pad([[21], [20], [35]], ((0, 1), (3, 0))))


def phantom(voxel_mm=2.0, brain=1.0, head=True):
    """Its kinds; `brain` scales the cerebrum and all around it."""
    grid = GRID.at_resolution(voxel_mm)
    points = lattice(grid.shape, grid.affine).numpy()

    def inside(centre, radii):
        return (((points - centre) / np.array(radii)) ** 2).sum(axis=-1) < 1

    kinds = np.zeros(grid.shape, np.uint8)
    shells = {Kind.SKIN: 14, Kind.BONE: 9, Kind.CSF: 4} if head else {}
    for kind, mm in (shells | {Kind.CORTEX: 0, Kind.WHITE: -6}).items():
        kinds[inside((0, -18, 18), brain * np.array([66, 84, 58]) + mm)] = kind
        hind = inside((0, -58, -38), np.array([46, 28, 24]) + max(mm, 0))
        kinds[hind] = kind if mm > 0 else Kind.CEREBELLAR_CORTEX
    if head:
        kinds[inside((0, -34, -90), (16, 16, 70)) & (kinds < FIRST_BRAIN)] = Kind.CSF
    kinds[inside((0, -34, -90 if head else -40), (9, 9, 85 if head else 35))] = Kind.BRAINSTEM
    kinds[inside((0, -10, 20), (12, 25, 8))] = Kind.VENTRICLE
    return Volume(kinds, grid.affine)


def anatomy_of(kinds, **fields):
    right = lattice(kinds.data.shape, kinds.affine)[..., 0].numpy() > 0
    packed = kinds.data + RIGHT_BIT * right + ((kinds.data < FIRST_BRAIN) * 6 << DISTANCE_SHIFT)
    return Anatomy(packed.astype(np.int16), np.linalg.inv(kinds.affine), {}, **fields)
