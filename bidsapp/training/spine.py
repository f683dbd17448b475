"""Where the head ends and the spine begins, which label maps each put somewhere else."""

import numpy as np

from bidsapp.imaging.resample import lattice
from bidsapp.imaging.volume import Array, Grid, Volume
from bidsapp.training.kinds import Kind

# The height in the frame, just under the cerebellar tonsils, where the maps' fluid narrows.
FORAMEN_MAGNUM_MM = -69.0
_SPINAL = {
    Kind.BRAINSTEM: Kind.CORD,
    Kind.FOURTH_VENTRICLE: Kind.SPINAL_FLUID,
    Kind.CSF: Kind.SPINAL_FLUID,
    Kind.NARROW_SULCUS: Kind.SPINAL_FLUID,
    Kind.DURA: Kind.SPINAL_DURA,
}


def heights(grid: Grid) -> Array:
    """The third world coordinate of each voxel."""
    return lattice(grid.shape, grid.affine)[..., 2].numpy()


def end_at_foramen(kinds: Volume) -> Array:
    """`kinds`, which lie in the frame, with the cord and its sheath out of the skull's cavity."""
    table = np.array([_SPINAL.get(kind, kind) for kind in Kind], np.uint8)
    return np.where(heights(kinds.grid) < FORAMEN_MAGNUM_MM, table[kinds.data], kinds.data)
