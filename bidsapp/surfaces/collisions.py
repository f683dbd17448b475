"""Where a mesh passes through itself, and which points lie inside one."""

import numpy as np

from bidsapp.imaging.grids.volume import Array
from bidsapp.surfaces.compiled import compiled, inner
from bidsapp.surfaces.mesh import Mesh
from bidsapp.surfaces.vectors import Vector, cross, dot, minus, plus, put, row

# A cell's side over that of a face's box, on average.
CELL = 2.2


@compiled
def _boxes(points: Array, faces: Array) -> Array:
    """The low and the high corner of each face: (M, 2, 3)."""
    boxes = np.empty((len(faces), 2, 3), np.float32)
    for face in range(len(faces)):
        a, b, c = faces[face, 0], faces[face, 1], faces[face, 2]
        for axis in range(3):
            boxes[face, 0, axis] = min(points[a, axis], points[b, axis], points[c, axis])
            boxes[face, 1, axis] = max(points[a, axis], points[b, axis], points[c, axis])
    return boxes


@compiled
def _binned(cells: Array, shape: Array) -> tuple[Array, Array]:
    """The faces that reach into each cell of a grid, from their first and last cells."""
    starts, members = np.zeros(shape[0] * shape[1] * shape[2] + 1, np.int32), np.empty(0, np.int32)
    for counting in (True, False):
        for face in range(len(cells)):
            for i in range(cells[face, 0, 0], cells[face, 1, 0] + 1):
                for j in range(cells[face, 0, 1], cells[face, 1, 1] + 1):
                    for k in range(cells[face, 0, 2], cells[face, 1, 2] + 1):
                        cell = (i * shape[1] + j) * shape[2] + k
                        starts[cell] += 1 if counting else -1
                        if not counting:
                            members[starts[cell]] = face
        if counting:
            for cell in range(1, len(starts)):
                starts[cell] += starts[cell - 1]
            members = np.empty(starts[-1], np.int32)
    return starts, members


@inner
def _pierces(p: Vector, q: Vector, a: Vector, b: Vector, c: Vector) -> bool:
    """Whether the line from p to q passes through the triangle abc."""
    a, b, c, way = minus(a, p), minus(b, p), minus(c, p), minus(q, p)
    normal = cross(minus(b, a), minus(c, a))
    if dot(normal, a) * dot(normal, minus(a, way)) >= 0:
        return False
    u, v, w = dot(way, cross(a, b)), dot(way, cross(b, c)), dot(way, cross(c, a))
    return min(u, v, w) >= 0 or max(u, v, w) <= 0


@compiled
def _pleated(points: Array, faces: Array) -> Array:
    """The vertices at which a face looks away from the others, and so may cross one of them."""
    normals, found = np.zeros((len(points), 3)), np.zeros(len(points), np.bool_)
    for summing in (True, False):
        for face in range(len(faces)):
            a = row(points, faces[face, 0])
            normal = cross(
                minus(row(points, faces[face, 1]), a), minus(row(points, faces[face, 2]), a)
            )
            for corner in range(3):
                vertex = faces[face, corner]
                if summing:
                    put(normals, vertex, plus(row(normals, vertex), normal, 1.0))
                else:
                    found[vertex] |= dot(row(normals, vertex), normal) <= 0
    return found


@compiled
def _close_pairs(boxes: Array, hubs: Array, bins: tuple[Array, Array], pairs: Array) -> int:
    """Count the faces of a cell whose boxes meet and that share no hub, and list those that fit."""
    (starts, members), most, found = bins, 0, 0
    for cell in range(len(starts) - 1):
        most = max(most, starts[cell + 1] - starts[cell])
    # A cell's faces side by side, so that the CPU compares several at once.
    ends, ids, close = (
        np.empty((6, most), np.float32),
        np.empty((3, most), np.int32),
        np.empty(most, np.int32),
    )
    for cell in range(len(starts) - 1):
        for a in range(starts[cell + 1] - starts[cell]):
            face, count = members[starts[cell] + a], 0
            for axis in range(3):
                ends[axis, a], ends[axis + 3, a] = boxes[face, 0, axis], boxes[face, 1, axis]
                ids[axis, a] = hubs[face, axis]
            for b in range(a):
                meet = True
                for n in range(3):
                    meet &= (ends[n, a] <= ends[n + 3, b]) & (ends[n, b] <= ends[n + 3, a])
                    meet &= (
                        (ids[n, a] != ids[0, b])
                        & (ids[n, a] != ids[1, b])
                        & (ids[n, a] != ids[2, b])
                    )
                close[b] = meet
                count += meet
            for b in range(a if count else 0):
                if close[b] and found < len(pairs):
                    pairs[found, 0], pairs[found, 1] = face, members[starts[cell] + b]
                found += close[b]
    return found


@compiled
def _crossing(points: Array, faces: Array, pairs: Array) -> Array:
    found = np.zeros(len(faces), np.bool_)
    for n in range(2 * len(pairs)):
        one, other = pairs[n // 2, n % 2], pairs[n // 2, 1 - n % 2]
        a, b, c = faces[other, 0], faces[other, 1], faces[other, 2]
        for corner in range(3):
            p, q = faces[one, corner - 1], faces[one, corner]
            if (p != a) & (p != b) & (p != c) & (q != a) & (q != b) & (q != c) and _pierces(
                row(points, p), row(points, q), row(points, a), row(points, b), row(points, c)
            ):
                found[one] = found[other] = True
    return found


@compiled
def _reaching(cells: Array, marked: Array) -> Array:
    """The faces that reach into a marked cell."""
    found = np.zeros(len(cells), np.bool_)
    for face in range(len(cells)):
        for i in range(cells[face, 0, 0], cells[face, 1, 0] + 1):
            for j in range(cells[face, 0, 1], cells[face, 1, 1] + 1):
                for k in range(cells[face, 0, 2], cells[face, 1, 2] + 1):
                    found[face] |= marked[i, j, k]
    return found


def _gridded(
    mesh: Mesh, proportions: tuple[float, ...]
) -> tuple[Array, Array, Array, Array, Array]:
    """The faces' boxes and their first and last cells; the grid's shape, origin and spacing."""
    low, high = (np.array([end(axis) for axis in mesh.points.T]) for end in (np.min, np.max))
    boxes = _boxes(mesh.points, mesh.faces)
    sizes = np.float32(CELL * np.diff(boxes[::17], axis=1).mean()) * np.array(
        proportions, np.float32
    )
    cells = ((boxes - low) / sizes).astype(np.int32)
    return boxes, cells, ((high - low) / sizes).astype(np.int64) + 1, low, sizes


def crossing_faces(mesh: Mesh, moved: Array | None = None) -> Array:
    """Which faces pass through another; if some vertices are `moved`, only in their cells."""
    boxes, cells, shape, *_ = _gridded(mesh, (1, 1, 1))
    chosen = found = np.ones(len(mesh.faces), bool)
    if moved is not None:
        starts, _ = _binned(cells[mesh.faces_at(moved)], shape)
        chosen = found = _reaching(cells, (starts[1:] > starts[:-1]).reshape(shape))
    faces, boxes, cells = (np.compress(chosen, one, axis=0) for one in (mesh.faces, boxes, cells))
    # Most faces that meet are around one vertex, which no other face shares if it is pleated.
    hubs = np.where(
        _pleated(mesh.points, faces).take(faces), ~np.arange(len(faces), dtype="i4")[:, None], faces
    )
    bins, pairs = _binned(cells, shape), np.empty((8 * len(faces), 2), np.int32)
    if (count := _close_pairs(boxes, hubs, bins, pairs)) > len(pairs):
        _close_pairs(boxes, hubs, bins, pairs := np.empty((count, 2), np.int32))
    found[chosen] = _crossing(mesh.points, faces, pairs[:count])
    return found


@compiled
def _pierced_oddly(
    corners: Array, faces: Array, bins: tuple[Array, Array], points: Array, columns: Array
) -> Array:
    (starts, members), odd = bins, np.zeros(len(points), np.bool_)
    for n in range(len(points)):
        # A hair aside, so that the ray meets no edge of a mesh that lies on the voxels' lattice.
        x, y, z = points[n, 0] + 1.3e-9, points[n, 1] + 0.7e-9, 1.0 * points[n, 2]
        for entry in range(starts[columns[n]], starts[columns[n] + 1]):
            face = members[entry]
            a = minus(row(corners, faces[face, 0]), (x, y, z))
            b = minus(row(corners, faces[face, 1]), (x, y, z))
            c = minus(row(corners, faces[face, 2]), (x, y, z))
            u, v, w = cross(b, c)[2], cross(c, a)[2], cross(a, b)[2]
            within = (min(u, v, w) > 0) | (max(u, v, w) < 0)
            odd[n] ^= within & ((u * a[2] + v * b[2] + w * c[2]) * u > 0)
    return odd


class Solid:
    """What a closed mesh holds. A ray from a point inside passes it an odd number of times."""

    def __init__(self, mesh: Mesh) -> None:
        _, cells, self.shape, self.origin, self.sizes = _gridded(mesh, (0.5, 0.5, np.inf))
        self.mesh, self.bins = mesh, _binned(cells, self.shape)

    def holds(self, points: Array) -> Array:
        i, j, _ = np.floor((points - self.origin) / self.sizes).astype(np.int64).T
        found = (i >= 0) & (i < self.shape[0]) & (j >= 0) & (j < self.shape[1])
        columns, mesh = (i * self.shape[1] + j)[found], self.mesh
        found[found] = _pierced_oddly(mesh.points, mesh.faces, self.bins, points[found], columns)
        return np.asarray(found)
