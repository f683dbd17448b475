"""The folding in FreeSurfer's tables (Van Essen and Drury 1997, J Neurosci 17, 7079)."""

import numpy as np

from bidsapp.imaging.grids.volume import Array
from bidsapp.surfaces.inflation import CURVATURE_ROUNDS
from bidsapp.surfaces.mesh import Mesh, dots, units
from bidsapp.surfaces.rings import Rings


def gaussian_curvature(mesh: Mesh) -> Array:
    """In 1/mm2, from what the angles at a vertex lack of a full turn; smoothed as curv is."""
    corners, rings = mesh.points.astype(float)[mesh.faces], Rings.of(mesh)
    a, b = (units((np.roll(corners, by, axis=1) - corners).reshape(-1, 3)) for by in (1, -1))
    lacking = 2 * np.pi - np.bincount(mesh.faces.ravel(), np.arccos(dots(a, b).clip(-1, 1)))
    turned, areas = (rings.smoothed(one, CURVATURE_ROUNDS) for one in (lacking, mesh.vertex_areas))
    return np.asarray(turned / areas)


def folding(mesh: Mesh, mean: Array) -> Array:
    """From the `mean` curvature, five rows that can be summed over a parcel's vertices.

    They are the area; that times the size of the mean and of the Gaussian curvature; the folding
    index; and the index of intrinsic curvature.
    """
    gaussian = gaussian_curvature(mesh)
    spread = np.sqrt((mean**2 - gaussian).clip(0))
    larger, smaller = np.abs(mean) + spread, np.abs(np.abs(mean) - spread)
    indices = np.stack([larger * (larger - smaller), gaussian.clip(0)]) / (4 * np.pi)
    return mesh.vertex_areas * np.stack([np.ones_like(mean), abs(mean), abs(gaussian), *indices])
