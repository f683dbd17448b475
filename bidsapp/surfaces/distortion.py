"""Moving the vertices of a mesh on the unit sphere so that its faces are least distorted.

A face's distortion is D + w (J + 1/J). D is that of its angles (Hormann and Greiner 2000), and J
its area over its rest area (Degener, Meseth and Klein 2003). Its energy is its rest area times the
cube of that, so that no few faces take all the strain. The energy of a flat face is infinite, and
no step goes that far, so no face ever folds.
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
# A vertex takes further steps while each gains this much, for each unit of its faces' rest area.
SETTLED, MAX_TRIES = 0.3, 30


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
    turn = tries = 0
    while turn < len(order):
        vertex, size_around = order[turn], 0.0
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
            # The distortion, which is 1 at rest, with its gradient (dx, dy).
            over, norm = 1 / size, 1 / (2 + 2 * weight)
            squeeze, stretch = (strain + weight * rest_size) * over, weight / rest_size
            distortion = norm * (squeeze + stretch * size)
            dx = norm * (over * (tx - squeeze * sx) + stretch * sx)
            dy = norm * (over * (ty - squeeze * sy) + stretch * sy)
            size_around += rest_size
            slope, bend = rest_size * distortion**2, 2 * rest_size * distortion
            gx, gy, curve = gx + slope * dx, gy + slope * dy, slope * norm * over
            xx += 2 * curve * (at_a + at_b + over * sx * (squeeze * sx - tx)) + bend * dx * dx
            yy += 2 * curve * (at_a + at_b + over * sy * (squeeze * sy - ty)) + bend * dy * dy
            xy += curve * over * (2 * squeeze * sx * sy - sx * ty - sy * tx) + bend * dx * dy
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
        tries += 1
        if (
            tries == MAX_TRIES
            or not -(gx * dot(step, x) + gy * dot(step, y)) > SETTLED * size_around
        ):
            turn, tries = turn + 1, 0


def relax(
    rings: Rings, rest: Rest, points: Array, order: Array | None = None, pulls: Array | None = None
) -> None:
    """Newton's method for each vertex in `order`, or for all, in place.

    `points` are in double precision. `pulls` (N, 4) tie each to a point, by a spring's stiffness.
    """
    order = np.arange(len(points)) if order is None else order
    _relax(rings, rest, points, order, np.empty((0, 4)) if pulls is None else pulls)
