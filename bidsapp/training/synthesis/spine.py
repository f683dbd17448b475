"""Where the head ends and the spine begins, which label maps each put somewhere else."""

import numpy as np

from bidsapp.imaging.grids.resample import lattice
from bidsapp.imaging.grids.volume import Array, Grid, Volume
from bidsapp.training.synthesis.tissue_types import TissueType

# The height in MNI space, just under the cerebellar tonsils, where the maps' fluid narrows.
FORAMEN_MAGNUM_MM = -69.0
_SPINAL = {
    TissueType.BRAINSTEM: TissueType.CORD,
    TissueType.FOURTH_VENTRICLE: TissueType.SPINAL_FLUID,
    TissueType.CSF: TissueType.SPINAL_FLUID,
    TissueType.NARROW_SULCUS: TissueType.SPINAL_FLUID,
    TissueType.DURA: TissueType.SPINAL_DURA,
}


def heights(grid: Grid) -> Array:
    """The third world coordinate of each voxel."""
    return lattice(grid.shape, grid.affine)[..., 2].numpy()


def end_at_foramen(tissue_map: Volume) -> Array:
    """A map in MNI space, with the cord and its sheath out of the skull's cavity."""
    table = np.array(
        [_SPINAL.get(tissue_type, tissue_type) for tissue_type in TissueType], np.uint8
    )
    return np.where(
        heights(tissue_map.grid) < FORAMEN_MAGNUM_MM, table[tissue_map.data], tissue_map.data
    )
