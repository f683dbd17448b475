"""A head of nested ellipsoids that lies in MNI space."""

import numpy as np

from bidsapp.imaging.grids.resample import lattice
from bidsapp.imaging.grids.volume import Grid, Volume
from bidsapp.imaging.registration.mni import MNI_GRID
from bidsapp.training.synthesis.anatomy import DISTANCE_SHIFT, RIGHT_BIT, Anatomy
from bidsapp.training.synthesis.tissue_types import FIRST_BRAIN, TissueType

GRID = Grid((210, 240, 230), MNI_GRID.affine - np.pad([[21], [20], [35]], ((0, 1), (3, 0))))


def phantom(voxel_mm=2.0, brain=1.0, head=True):
    """Its tissue types; `brain` scales the cerebrum and all around it."""
    grid = GRID.at_resolution(voxel_mm)
    points = lattice(grid.shape, grid.affine).numpy()

    def inside(centre, radii):
        return (((points - centre) / np.array(radii)) ** 2).sum(axis=-1) < 1

    tissue_map = np.zeros(grid.shape, np.uint8)
    shells = {TissueType.SKIN: 14, TissueType.BONE: 9, TissueType.CSF: 4} if head else {}
    for tissue_type, mm in (shells | {TissueType.CORTEX: 0, TissueType.WHITE: -6}).items():
        tissue_map[inside((0, -18, 18), brain * np.array([66, 84, 58]) + mm)] = tissue_type
        hind = inside((0, -58, -38), np.array([46, 28, 24]) + max(mm, 0))
        tissue_map[hind] = tissue_type if mm > 0 else TissueType.CEREBELLAR_CORTEX
    if head:
        tissue_map[inside((0, -34, -90), (16, 16, 70)) & (tissue_map < FIRST_BRAIN)] = (
            TissueType.CSF
        )
    tissue_map[inside((0, -34, -90 if head else -40), (9, 9, 85 if head else 35))] = (
        TissueType.BRAINSTEM
    )
    tissue_map[inside((0, -10, 20), (12, 25, 8))] = TissueType.VENTRICLE
    return Volume(tissue_map, grid.affine)


def anatomy_of(tissue_map, **fields):
    right = lattice(tissue_map.data.shape, tissue_map.affine)[..., 0].numpy() > 0
    packed = (
        tissue_map.data
        + RIGHT_BIT * right
        + ((tissue_map.data < FIRST_BRAIN) * 6 << DISTANCE_SHIFT)
    )
    return Anatomy(packed.astype(np.int16), np.linalg.inv(tissue_map.affine), {}, **fields)
