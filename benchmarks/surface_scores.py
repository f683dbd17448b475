"""Surfaces judged by libigl, by themselves and against FreeSurfer's. No code of ours takes part."""

from dataclasses import dataclass
from pathlib import Path

import igl
import igl.predicates
import nibabel as nb
import numpy as np
from scipy.spatial import KDTree

from bidsapp.imaging.grids.volume import Array
from bidsapp.labels import Side
from bidsapp.outputs import names
from bidsapp.outputs.names import ScanId

COLUMNS = ("Closed", "Crossing, %", "Sunk", "Folded", "Distortion", "White", "Pial", "Matching")
# In mm: how deep a sunk vertex lies, and the least thickness outside the medial wall.
DEPTH, WALL = 0.1, 0.5


@dataclass
class Hemisphere:
    faces: Array
    white: Array
    pial: Array
    sphere: Array | None = None
    registered: Array | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None:
                setattr(self, name, np.ascontiguousarray(value, int if name == "faces" else float))


def read_ours(output: Path, scan: ScanId, side: Side) -> Hemisphere:
    endings = (names.of_hemisphere(side, n) for n in ("white", "pial", "sphere", names.REGISTERED))
    meshes = [nb.load(output / scan.anat(ending + names.MESH)).agg_data() for ending in endings]
    return Hemisphere(meshes[0][1], *(points for points, _ in meshes))


def read_freesurfer(surf: Path, side: Side) -> Hemisphere:
    """From FreeSurfer's own files, or from fMRIPrep's copies of them, which lack the sphere."""
    if not (surf / f"{side.short}.white").exists():
        paths = (surf / f"{side.short}.{name}.surf.gii" for name in ("smoothwm", "pial"))
        (white, faces), (pial, _) = (nb.load(path).agg_data() for path in paths)
        return Hemisphere(faces, white, pial)
    (white, faces, volume), (pial, *_), (registered, *_) = (
        nb.freesurfer.read_geometry(surf / f"{side.short}.{name}", read_metadata=True)
        for name in ("white", "pial", "sphere.reg")
    )
    return Hemisphere(faces, white + volume["cras"], pial + volume["cras"], None, registered)


def crossing_share(points: Array, faces: Array) -> float:
    return len(np.unique(igl.predicates.find_self_intersections(points, faces)[1])) / len(faces)


def _sunk(points: Array, surface: Array, faces: Array) -> int:
    inside = points[np.abs(igl.fast_winding_number(surface, faces, points)) > 0.5]
    return int((igl.point_mesh_squared_distance(inside, surface, faces)[0] > DEPTH**2).sum())


def soundness(own: Hemisphere, other: Hemisphere) -> list[float]:
    """The first five `COLUMNS`. For Closed, 1 is a fault."""
    faces = own.faces
    is_closed = len(igl.edges(faces)) == 1.5 * len(faces) and len(own.white) - len(faces) / 2 == 2
    stretch = igl.doublearea(own.sphere, faces).clip(1e-9) / igl.doublearea(own.white, faces).clip(
        1e-9
    )
    return [
        int(not is_closed),
        100 * max(crossing_share(points, faces) for points in (own.white, own.pial)),
        _sunk(own.pial, own.white, faces) + _sunk(own.pial, other.pial, other.faces),
        sum(int((~(np.linalg.det(one[faces]) > 0)).sum()) for one in (own.sphere, own.registered)),
        float(np.log2(stretch).std()),
    ]


def agreement(own: Hemisphere, theirs: Hemisphere) -> list[float]:
    """The last three `COLUMNS`, in mm, outside their medial wall."""
    cortex, distances = np.linalg.norm(theirs.pial - theirs.white, axis=1) > WALL, []
    for ours, other in ((own.white, theirs.white), (own.pial, theirs.pial)):
        there, met, _ = igl.point_mesh_squared_distance(ours, other, theirs.faces)
        back, _, _ = igl.point_mesh_squared_distance(other[cortex], ours, own.faces)
        there = there[cortex[theirs.faces[met]].all(axis=1)]
        distances.append(float(np.sqrt(there).mean() + np.sqrt(back).mean()) / 2)
    if theirs.registered is None:
        return [*distances, np.nan]
    _, matched = KDTree(own.registered).query(theirs.registered[cortex])
    apart = np.linalg.norm(own.white[matched] - theirs.white[cortex], axis=1)
    return [*distances, float(apart.mean())]
