"""Vectors of three numbers for compiled loops, in which tuples cost no memory."""

import math

from bidsapp.imaging.grids.volume import Array
from bidsapp.surfaces.compiled import inner

Vector = tuple[float, float, float]


@inner
def row(points: Array, index: int) -> Vector:
    """In double precision, whatever the array's."""
    return 1.0 * points[index, 0], 1.0 * points[index, 1], 1.0 * points[index, 2]


@inner
def put(points: Array, index: int, a: Vector) -> None:
    points[index, 0], points[index, 1], points[index, 2] = a


@inner
def plus(a: Vector, b: Vector, times: float) -> Vector:
    return a[0] + times * b[0], a[1] + times * b[1], a[2] + times * b[2]


@inner
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inner
def scaled(a: Vector, times: float) -> Vector:
    return times * a[0], times * a[1], times * a[2]


@inner
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inner
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inner
def unit(a: Vector) -> Vector:
    return scaled(a, 1 / math.sqrt(dot(a, a) + 1e-300))
