"""`python -m bidsapp.surfaces.precompile` compiles every loop, by making a ball's surfaces.

It is for an installation that its users cannot write to, such as a container.
"""

import numpy as np

from bidsapp.anatomy.thickness import measure_ribbon
from bidsapp.imaging.grids.volume import Grid
from bidsapp.labels import PARCELS, SIDES
from bidsapp.surfaces.collisions import crossing_faces
from bidsapp.surfaces.compiled import cache_folder
from bidsapp.surfaces.fields import Fields
from bidsapp.surfaces.raster import rasterise
from bidsapp.surfaces.reconstruction import reconstruct_side
from bidsapp.surfaces.rings import Rings, smooth_at
from bidsapp.surfaces.unfolding import unfold


def precompile() -> None:
    grid = Grid((32, 32, 32), np.eye(4))
    radii = np.linalg.norm(np.indices(grid.shape, np.float32) - 15.5, axis=0)
    white, pial = ((radius + 0.5 - radii).clip(0, 1) for radius in (10, 12.5))
    ribbon = measure_ribbon(white, pial - white, 1 - pial, grid)
    assert ribbon is not None
    table = ribbon, np.zeros(len(ribbon.points), int), np.full(len(PARCELS), 2.5)
    fields = Fields(white, pial, np.ones_like(white), grid)
    meshes = reconstruct_side(SIDES[0], fields, *table, np.eye(4), ())
    mesh, folded = meshes.white, meshes.sphere.points.copy()
    # A ball has nothing to untangle or unfold.
    folded[0] = folded[-1]
    unfold(mesh.like(folded), meshes.sphere)
    crossing_faces(mesh, np.ones(len(mesh.points), bool))
    smooth_at(Rings.of(mesh), mesh.points, np.arange(1), 1)
    rasterise(mesh, (32, 32))


if __name__ == "__main__":
    precompile()
    print(f"Compiled in {cache_folder()}")
