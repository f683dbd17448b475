"""A mesh as it is seen from the side and from the middle."""

from collections.abc import Mapping

import numpy as np

from bidsapp.imaging.grids.volume import Array
from bidsapp.labels import Side
from bidsapp.reports.views import CORNER_MM, HEIGHT, PIXEL_MM, WIDTH, light_on, painted, sheets
from bidsapp.surfaces.fsaverage import fsaverage
from bidsapp.surfaces.mesh import Mesh
from bidsapp.surfaces.raster import rasterise

FAR_MM = 200.0


def mesh_views(mesh: Mesh, side: Side, colours: Array) -> list[Array]:
    """`mesh` is in MNI space, and `colours` are sets of its vertices' (K, N, 3)."""
    x, (y, z), views = mesh.points[:, 0], ((mesh.points[:, 1:] - CORNER_MM) / PIXEL_MM).T, []
    for from_left in (not side.is_right, side.is_right):
        screen = HEIGHT - 1 - z, WIDTH - 1 - y if from_left else y, x if from_left else -x
        hit, places = rasterise(mesh.like(np.stack(screen, axis=1)), (HEIGHT, WIDTH))
        depth = np.full(hit.shape, FAR_MM)
        depth[hit] = places.read(screen[2])
        shown = np.stack([places.read(one) for one in colours])
        views.append(painted(hit, shown, light_on(hit, depth, PIXEL_MM)))
    return views


def average_sheets(colours: Mapping[Side, Array]) -> Array:
    """On fsaverage's inflated surface, scaled to fill the views."""
    size, views = PIXEL_MM * np.array([WIDTH, HEIGHT]), {}
    for side, sets in colours.items():
        points = (inflated := fsaverage(side).inflated).points
        scale = 0.92 * (size / np.ptp(points, axis=0)[1:]).min()
        centred = scale * (points - (points.min(axis=0) + points.max(axis=0)) / 2)
        views[side] = mesh_views(
            inflated.like(centred + np.r_[0, CORNER_MM + size / 2]), side, sets
        )
    return sheets(views, len(sets))
