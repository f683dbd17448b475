"""Registering a sphere to fsaverage by its folds.

As in spherical demons (Yeo et al. 2010, IEEE TMI 29, 650), the warp is a mesh: each vertex of
fsaverage has a place on the subject's sphere, and is pulled to where the folding is like its own.
The energy of `distortion.py` holds against the pull, so the warp cannot fold.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from bidsapp.imaging.grids.volume import Array
from bidsapp.surfaces.distortion import Rest, relax
from bidsapp.surfaces.fsaverage import Average
from bidsapp.surfaces.icosphere import icosphere
from bidsapp.surfaces.mesh import SPHERE_RADIUS, Mesh, dots, units
from bidsapp.surfaces.resampling import locate
from bidsapp.surfaces.rings import Rings
from bidsapp.surfaces.unfolding import unfold

FINEST = 5


@dataclass(frozen=True)
class Stage:
    divisions: int
    #: Rounds of smoothing of the folds, on the finest icosphere.
    smoothing: int
    #: The weights of sulc and of curv.
    weights: tuple[float, float]
    iterations: int


STAGES = (
    Stage(3, 60, (1, 0), 40),
    Stage(3, 20, (1, 0), 40),
    Stage(4, 6, (1, 0), 50),
    Stage(FINEST, 1, (0.7, 0.6), 40),
)
# The pull against the warp's energy, and the weight of areas against angles in that. A stronger
# pull matches sulc better, and the parcels worse.
PULL, AREA_WEIGHT = 2.0, 0.7
# No pull reaches farther than this, on the unit sphere.
REACH = 0.03


def turn_upright(sphere: Mesh, in_mni: Array, average: Average) -> Mesh:
    """Turned so that vertices lie where fsaverage has those that are nearest them in MNI space."""
    some = slice(None, None, 1 + len(in_mni) // 5000)
    _, nearest = KDTree(average.white.points).query(in_mni[some])
    rotation, _ = Rotation.align_vectors(icosphere(FINEST).points[nearest], sphere.points[some])
    return sphere.like(sphere.points @ rotation.as_matrix().T)


def _with_slopes(sphere: Mesh, values: Array) -> Array:
    """The values and their gradients: (N, 4)."""
    start, end = sphere.edges
    edges, rises = sphere.points[end] - sphere.points[start], values[end] - values[start]
    slopes = [2 * np.bincount(start, rises * part) for part in edges.T]
    return np.column_stack([values, *(slopes / np.bincount(start, dots(edges, edges)))])


def _features(folds: Array, stage: Stage) -> Array:
    """From sulc and curv (2, N) on the finest sphere, each smoothed and weighted."""
    rings = Rings.of(icosphere(FINEST))
    smooth = np.stack([rings.smoothed(one, stage.smoothing) for one in folds])
    smooth -= smooth.mean(axis=1, keepdims=True)
    return np.asarray(smooth * (stage.weights / smooth.std(axis=1).clip(1e-6))[:, None])


def _warp(folds: Array, average: Average) -> Mesh:
    """fsaverage's sphere, moved onto one that has these `folds` at the same vertices."""
    finest, coarse = icosphere(FINEST), icosphere(0)
    finest_rings, points = Rings.of(finest), coarse.points.astype(float)
    for stage in STAGES:
        sphere = icosphere(stage.divisions)
        if len(sphere.points) > len(points):
            points = units(locate(coarse, Rings.of(coarse), sphere.points).read(points))
        coarse, rings, places = sphere, Rings.of(sphere), None
        rest, trust = Rest.of(sphere, rings, sphere.face_areas, AREA_WEIGHT), sphere.vertex_areas
        own = np.stack([_with_slopes(finest, one) for one in _features(folds, stage)], axis=1)
        wanted = _features(np.stack([average.sulc, average.curv]), stage).T[: len(points)]
        for _ in range(stage.iterations):
            here = (places := locate(finest, finest_rings, points, places)).read(own)
            errors, slopes = here[..., 0] - wanted, here[..., 1:]
            # Thirion's demons, as springs.
            damping = np.einsum("nf,nf->n", errors, errors) / (2 * REACH) ** 2
            stiffness = np.einsum("nfa,nfa->n", slopes, slopes) + damping + 1e-9
            goals = points - np.einsum("nf,nfa->na", errors, slopes) / stiffness[:, None]
            for _ in range(2):
                relax(rings, rest, points, pulls=np.column_stack([goals, PULL * trust * stiffness]))
    return coarse.like(points)


def register(sphere: Mesh, white: Mesh, sulc: Array, curv: Array, average: Average) -> Mesh:
    """`sphere` is upright, and is the `white` surface's."""
    finest, areas = icosphere(FINEST), white.vertex_areas
    places, count = locate(finest, Rings.of(finest), sphere.points), len(finest.points)
    totals = np.stack([places.spread(areas * one, count) for one in (sulc, curv)])
    warp = _warp(totals / places.spread(areas, count).clip(1e-12), average)
    moved = locate(warp, Rings.of(warp), sphere.points).read(finest.points)
    return unfold(sphere.like(SPHERE_RADIUS * units(moved)), sphere)
