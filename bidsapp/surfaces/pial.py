"""The pial surface: each white vertex flows outwards through the cortex.

The flow climbs the smoothed distance to the white surface. Its lines do not cross, and they come to
rest on that distance's ridge, which is where the two banks of a closed sulcus meet.
"""

import numpy as np

from bidsapp.imaging.grids.filters import blur
from bidsapp.imaging.grids.resample import as_tensor
from bidsapp.imaging.grids.volume import Array
from bidsapp.surfaces.collisions import Solid
from bidsapp.surfaces.compiled import compiled
from bidsapp.surfaces.fields import Fields, sample
from bidsapp.surfaces.mesh import Mesh, lengths
from bidsapp.surfaces.rings import Rings, laplacian, normals
from bidsapp.surfaces.untangling import untangle
from bidsapp.surfaces.vectors import dot, plus, put, row, scaled, unit

# Lengths are in voxels.
REACH, LINE, FLOW_SIGMA = 6, 16, 0.6
STEPS, STEP = 24, 0.3
# The smoothing of each step, along the surface and across it.
ALONG, ACROSS = 0.5, 0.15
# The distance's slope at which a vertex stops, and the speed for each unit of probability.
RIDGE, GAIN = 0.15, 4.0
# A vertex that has moved less cannot be told from the white surface.
ON_WHITE_MM = 0.05


@compiled
def _distances(points: Array, shape: tuple[int, ...]) -> Array:
    """From each voxel to the nearest point, up to `REACH`."""
    # Lines of one length, which a CPU takes as whole vectors. So the last axis has room to spare.
    squared = np.full((shape[0], shape[1], shape[2] + LINE), REACH**2, np.float32)
    along = np.empty(LINE, np.float32)
    for x, y, z in points:
        first = min(max(int(z) + 1 - REACH, 0), shape[2])
        for k in range(LINE):
            along[k] = (first + k - z) ** 2
        for i in range(max(int(x) + 1 - REACH, 0), min(int(x) + 1 + REACH, shape[0])):
            for j in range(max(int(y) + 1 - REACH, 0), min(int(y) + 1 + REACH, shape[1])):
                across = np.float32((i - x) ** 2 + (j - y) ** 2)
                if across < REACH**2:
                    line = squared[i, j, first:]
                    for k in range(LINE):
                        line[k] = line[k] if line[k] < across + along[k] else across + along[k]
    return np.sqrt(squared[:, :, : shape[2]])


def _flow(fields: Fields, white: Mesh, ball: Array) -> Array:
    """For each voxel, the slope of the distance and the pial field: (X, Y, Z, 4)."""
    distances = _distances(white.points, ball.shape)
    distances[ball] = -distances[ball].clip(max=0.5)
    slopes = np.gradient(blur(as_tensor(distances), FLOW_SIGMA).numpy())
    return np.stack([*slopes, fields.pial], axis=-1)


@compiled
def _step(points: Array, flow: Array, outwards: Array, smoothing: Array, freedom: Array) -> None:
    for n in range(len(points)):
        slope, normal, smooth = row(flow, n), row(outwards, n), row(smoothing, n)
        # It slows down at the brain's border and at the ridge, and comes back from beyond a border.
        speed = min(GAIN * (flow[n, 3] - 0.5), max(2 * (dot(slope, normal) - RIDGE), 0.0), 1.0)
        move = scaled(unit(slope) if speed > 0 else normal, STEP * max(speed, -1.0))
        move = plus(plus(move, smooth, ALONG), normal, (ACROSS - ALONG) * dot(smooth, normal))
        put(points, n, plus(row(points, n), move, freedom[n]))


def pial_surface(fields: Fields, white: Mesh, ball: Array, cortex: Array) -> Mesh:
    """In the world. Vertices that are not `cortex` stay on the white surface."""
    start = white.moved(np.linalg.inv(fields.grid.affine))
    rings, flow, points = Rings.of(start), _flow(fields, start, ball), start.points.copy()
    freedom = cortex * (2 * rings.smoothed(cortex, 2) - 1).clip(0)
    for _ in range(STEPS):
        outwards, smoothing = normals(rings, points), laplacian(rings, points)
        _step(points, sample(flow, points), outwards, smoothing, freedom)
    solid = Solid(white)

    def misplaced(vertices: Array, at: Array) -> Array:
        has_moved = lengths(at - white.points[vertices]) > ON_WHITE_MM
        return np.asarray(has_moved & (solid.holds(at) | fields.trespass(at)))

    return untangle(start.like(points).moved(fields.grid.affine), white, rings, misplaced)
