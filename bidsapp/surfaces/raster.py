"""The nearest face of a mesh at each pixel of a picture."""

import numpy as np

from bidsapp.imaging.grids.volume import Array
from bidsapp.surfaces.compiled import compiled
from bidsapp.surfaces.mesh import Mesh
from bidsapp.surfaces.resampling import Places
from bidsapp.surfaces.vectors import cross, minus, put, row


@compiled
def _nearest(points: Array, faces: Array, height: int, width: int) -> tuple[Array, Array]:
    seen, weights = np.full(height * width, -1), np.empty((height * width, 3))
    depths = np.full(height * width, np.inf)
    for face in range(len(faces)):
        a, b, c = (
            row(points, faces[face, 0]),
            row(points, faces[face, 1]),
            row(points, faces[face, 2]),
        )
        area = cross(minus(b, a), minus(c, a))[2]
        for i in range(
            max(int(min(a[0], b[0], c[0])), 0), min(int(max(a[0], b[0], c[0])) + 1, height)
        ):
            for j in range(
                max(int(min(a[1], b[1], c[1])), 0), min(int(max(a[1], b[1], c[1])) + 1, width)
            ):
                pixel, at = i * width + j, (1.0 * i, 1.0 * j, 0.0)
                u = cross(minus(b, at), minus(c, at))[2] / area
                v = cross(minus(c, at), minus(a, at))[2] / area
                depth = u * a[2] + v * b[2] + (1 - u - v) * c[2]
                if (min(u, v, 1 - u - v) >= -1e-9) & (depth < depths[pixel]):
                    seen[pixel], depths[pixel] = face, depth
                    put(weights, pixel, (u, v, 1 - u - v))
    return seen, weights


def rasterise(mesh: Mesh, shape: tuple[int, int]) -> tuple[Array, Places]:
    """The mesh's points are rows, columns and depths. Gives the pixels that meet it, and where."""
    seen, weights = _nearest(mesh.points, mesh.faces, *shape)
    hit = seen >= 0
    return hit.reshape(shape), Places(mesh.faces[seen[hit]], weights[hit])
