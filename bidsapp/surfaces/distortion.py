"""Moving the vertices of a mesh on the unit sphere so that its faces are least distorted.

A face's energy is its rest area times D + w (J + 1/J). D is the distortion of its angles (Hormann
and Greiner 2000), and J its area over its rest area (Degener, Meseth and Klein 2003). The energy is
infinite for a flat face, and no step goes that far, so no face ever folds.
"""

from typing import NamedTuple

import numpy as np

from bidsapp.imaging.grids.volume import Array
from bidsapp.surfaces.compiled import compiled
from bidsapp.surfaces.mesh import Mesh
from bidsapp.surfaces.rings import Rings
from bidsapp.surfaces.vectors import cross, dot, minus, plus, put, row, scaled, unit

# Added to the squared sides, as a share of their mean, so that no rest shape is a needle.
ROUNDING = 0.1
# The share of its area that a face may lose in one step.
MAX_LOSS = 0.7


class Rest(NamedTuple):
    """The shapes that the faces would like to have."""

    #: For each entry of the rings, the cotangents at the vertex and at its two other corners.
    cotangents: Array
    #: For each face, on the unit sphere.
    areas: Array
    area_weight: float

    @classmethod
    def of(cls, shape: Mesh, rings: Rings, areas: Array, area_weight: float) -> "Rest":
        return cls(_cotangents(rings, shape.points), areas.astype(float), area_weight)


@compiled
def _cotangents(rings: Rings, points: Array) -> Array:
    starts, _, first, second = rings
    result = np.empty((len(first), 3), np.float32)
    for vertex in range(len(points)):
        for entry in range(starts[vertex], starts[vertex + 1]):
            u = minus(row(points, first[entry]), row(points, vertex))
            v = minus(row(points, second[entry]), row(points, vertex))
            a, b, c = dot(minus(u, v), minus(u, v)), dot(v, v), dot(u, u)
            extra = ROUNDING * (a + b + c) / 3 + 1e-12
            a, b, c = a + extra, b + extra, c + extra
            # By Heron's formula, four times the area.
            area = np.sqrt(4 * b * c - (b + c - a) ** 2)
            put(result, entry, scaled((b + c - a, c + a - b, a + b - c), 1 / area))
    return result


@compiled
def _relax(rings: Rings, rest: Rest, points: Array, order: Array, pulls: Array) -> None:
    starts, faces, first, second = rings
    cotangents, areas, weight = rest
    for vertex in order:
        p = row(points, vertex)
        # Two axes across the sphere, with the gradient (gx, gy) and the Hessian (xx, xy, yy).
        x = unit(cross(p, (1.0, 0.0, 0.0) if abs(p[0]) < 0.7 else (0.0, 1.0, 0.0)))
        y = cross(p, x)
        gx = gy = xx = xy = yy = 0.0
        if len(pulls):
            away, xx, yy = minus(p, row(pulls, vertex)), pulls[vertex, 3], pulls[vertex, 3]
            gx, gy = xx * dot(away, x), yy * dot(away, y)
        for entry in range(starts[vertex], starts[vertex + 1]):
            a, b = minus(row(points, first[entry]), p), minus(row(points, second[entry]), p)
            at_p, at_a, at_b = row(cotangents, entry)
            rest_size, side = 2 * areas[faces[entry]], minus(b, a)
            # Twice the face's area, and the Dirichlet energy, with their slopes.
            size, grows = dot(p, cross(a, b)), cross(plus(p, a, 1.0), side)
            strain = at_p * dot(side, side) + at_b * dot(a, a) + at_a * dot(b, b)
            strains = plus(scaled(a, -2 * at_b), b, -2 * at_a)
            sx, sy, tx, ty = dot(grows, x), dot(grows, y), dot(strains, x), dot(strains, y)
            # The energy is rest_size (strain + weight rest_size) / size + weight size.
            over = 1 / size
            ratio, squeeze = rest_size * over, (strain + weight * rest_size) * over
            gx += ratio * (tx - squeeze * sx) + weight * sx
            gy += ratio * (ty - squeeze * sy) + weight * sy
            xx += 2 * ratio * (at_a + at_b + over * sx * (squeeze * sx - tx))
            yy += 2 * ratio * (at_a + at_b + over * sy * (squeeze * sy - ty))
            xy += ratio * over * (2 * squeeze * sx * sy - sx * ty - sy * tx)
        step = scaled(
            plus(scaled(x, xy * gy - yy * gx), y, xy * gx - xx * gy), 1 / (xx * yy - xy**2)
        )
        loss = MAX_LOSS
        for entry in range(starts[vertex], starts[vertex + 1]):
            grows = cross(row(points, first[entry]), row(points, second[entry]))
            if -dot(grows, step) > loss * dot(grows, p):
                loss = -dot(grows, step) / dot(grows, p)
        if dot(step, step) < np.inf:
            put(points, vertex, unit(plus(p, step, MAX_LOSS / loss)))


def relax(
    rings: Rings, rest: Rest, points: Array, order: Array | None = None, pulls: Array | None = None
) -> None:
    """One step of Newton's method for each vertex in `order`, or for all, in place.

    `points` are in double precision. `pulls` (N, 4) tie each to a point, by a spring's stiffness.
    """
    order = np.arange(len(points)) if order is None else order
    _relax(rings, rest, points, order, np.empty((0, 4)) if pulls is None else pulls)
