"""Shapes with known answers, as the shares of 1 mm voxels."""

import numpy as np
from scipy import ndimage

from bidsapp.imaging.grids.volume import Grid
from bidsapp.surfaces.fields import Fields
from bidsapp.surfaces.pial import pial_surface
from bidsapp.surfaces.topology import make_ball
from bidsapp.surfaces.white import white_surface

SIDE = 48
#: The world's origin is near the middle, and on no voxel.
GRID = Grid(
    (SIDE,) * 3, np.array([[1, 0, 0, -23.3], [0, 1, 0, -23.6], [0, 0, 1, -23.4], [0, 0, 0, 1]])
)
X, Y, Z = np.indices(GRID.shape) + GRID.affine[:3, 3, None, None, None]
RADII = np.sqrt(X**2 + Y**2 + Z**2)


def within(depth):
    """From a distance that is negative inside."""
    return np.clip(0.5 - depth, 0, 1).astype(np.float32)


def torus(radius, tube):
    return within(np.hypot(np.hypot(X, Y) - radius, Z) - tube)


def blobs(seed, sigma=1.5, side=20):
    """Random, with many handles and cavities."""
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(side,) * 3), sigma)
    return np.pad(within(-noise / noise.std() - 0.2), 2)


def euler(mesh):
    return len(mesh.points) - len(mesh.faces) // 2


def surfaces_of(white, pial, cortex=lambda points: np.ones(len(points), bool), grid=GRID):
    fields = Fields(white, pial, np.ones_like(white), grid)
    ball = make_ball(white).mask
    inner = white_surface(fields, ball)
    return inner, pial_surface(fields, inner, ball, cortex(inner.points))
