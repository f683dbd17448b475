"""What makes surfaces unfit for other programs, which take them unchecked."""

import numpy as np

from bidsapp.labels import Side
from bidsapp.surfaces.collisions import Solid, crossing_faces
from bidsapp.surfaces.hemisphere import Meshes, UnsoundError
from bidsapp.surfaces.mesh import Mesh, lengths
from bidsapp.surfaces.rings import Rings, normals

MAX_CROSSING_SHARE = 1e-4
# Surfaces that are this near each other touch, and may lie either way.
TOUCHING_MM = 0.1


def check_unfolded(side: Side, sphere: Mesh) -> Mesh:
    if folded := sphere.folded.sum():
        raise UnsoundError(side, f"has {folded} folded faces on its sphere")
    return sphere


def check_closed(side: Side, mesh: Mesh) -> Mesh:
    if not (np.isfinite(mesh.points).all() and mesh.is_sphere):
        raise UnsoundError(side, "is not closed like a sphere")
    return mesh


def check_soundness(own: Meshes, other: Meshes) -> None:
    """Raise `UnsoundError` if the white or the pial surface passes through itself or another."""
    for name, mesh in (("white", own.white), ("pial", own.pial)):
        if (crossing := crossing_faces(mesh)).mean() >= MAX_CROSSING_SHARE:
            raise UnsoundError(
                own.side, f"has {crossing.sum()} crossing faces on its {name} surface"
            )
    pial = own.pial.points
    if sunk := Solid(own.white).holds(pial[lengths(pial - own.white.points) > TOUCHING_MM]).sum():
        raise UnsoundError(own.side, f"has {sunk} pial vertices inside its white surface")
    beyond, drawn_back = Solid(other.pial), pial - TOUCHING_MM * normals(Rings.of(own.pial), pial)
    if sunk := beyond.holds(drawn_back[beyond.holds(pial)]).sum():
        raise UnsoundError(own.side, f"has {sunk} pial vertices inside the other hemisphere")
