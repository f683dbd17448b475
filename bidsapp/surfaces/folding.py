"""The folding in FreeSurfer's tables (Van Essen and Drury 1997, J Neurosci 17, 7079)."""

import numpy as np

from bidsapp.imaging.grids.volume import Array
from bidsapp.surfaces.mesh import Mesh, dots, units
from bidsapp.surfaces.rings import Rings, normals

NORMAL_ROUNDS = 1


def _curvatures(mesh: Mesh) -> tuple[Array, Array]:
    """Each face's mean and Gaussian curvature, from how the normal turns along two of its edges."""
    rings = Rings.of(mesh)
    outwards = [rings.smoothed(one, NORMAL_ROUNDS) for one in normals(rings, mesh.points).T]
    (a, b), (along_a, along_b) = (
        one[mesh.faces.T[1:]] - one[mesh.faces[:, 0]]
        for one in (mesh.points, units(np.stack(outwards, axis=1)))
    )
    across = np.cross(a, b)
    across /= dots(across, across).clip(1e-12)[:, None]
    mean = dots(np.cross(along_a, b) + np.cross(a, along_b), across) / 2
    return mean, dots(np.cross(along_a, along_b), across)


def folding(mesh: Mesh) -> Array:
    """Five rows that can be summed over a parcel's vertices.

    They are the area; that times the size of the mean and of the Gaussian curvature; the folding
    index; and the index of intrinsic curvature.
    """
    mean, gaussian = _curvatures(mesh)
    spread = np.sqrt((mean**2 - gaussian).clip(0))
    larger, smaller = abs(mean) + spread, abs(abs(mean) - spread)
    indices = np.stack([larger * (larger - smaller), gaussian.clip(0)]) / (4 * np.pi)
    rows = mesh.face_areas / 3 * np.stack([np.ones_like(mean), abs(mean), abs(gaussian), *indices])
    return np.stack([np.bincount(mesh.faces.ravel(), row.repeat(3)) for row in rows])
