"""Where the white and the pial surface come to lie, and that nothing passes through them."""

from dataclasses import replace
from types import SimpleNamespace

import igl
import igl.predicates
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from benchmarks.surface_scores import crossing_share
from bidsapp.imaging.grids.volume import Grid
from bidsapp.labels import SIDES
from bidsapp.surfaces.collisions import Solid, crossing_faces
from bidsapp.surfaces.cubes import march
from bidsapp.surfaces.hemisphere import UnsoundError
from bidsapp.surfaces.inflation import curvature, inflate
from bidsapp.surfaces.mesh import lengths
from bidsapp.surfaces.soundness import check_soundness
from tests.surfaces.phantoms import GRID, RADII, X, Y, Z, blobs, surfaces_of, within


def as_doubles(mesh):
    return mesh.points.astype(float), mesh.faces.astype(int)


@pytest.mark.parametrize("thickness", [1.5, 2.5, 4.0])
def test_a_shell_has_its_two_radii(thickness):
    white, pial = surfaces_of(within(RADII - 12), within(RADII - 12 - thickness))
    for mesh, radius in ((white, 12), (pial, 12 + thickness)):
        assert lengths(mesh.points) == pytest.approx(radius, abs=0.15)
        assert lengths(mesh.points).mean() == pytest.approx(radius, abs=0.05)
    assert curvature(white) == pytest.approx(-1 / 12, rel=0.15)


def test_a_mirrored_and_stretched_grid_gives_the_same_shape_with_faces_that_look_outwards():
    to_world = np.diag([-0.7, 0.9, 0.8, 1])
    white, pial = surfaces_of(within(RADII - 12), within(RADII - 15), grid=GRID.moved(to_world))
    assert lengths(pial.moved(np.linalg.inv(to_world)).points) == pytest.approx(15, abs=0.15)
    assert (white.faces == pial.faces).all()
    assert not white.folded.any()


@pytest.fixture(scope="module")
def sheet():
    """A block whose top is folded: two gyri, and between them a closed sulcus 5 mm wide."""
    block = np.maximum(np.maximum(abs(X), abs(Y)) - 16, abs(Z) - 12)
    depth = np.maximum(block, 2.5 - np.hypot(X, (Z + 2).clip(max=0)))
    return surfaces_of(within(depth), within(block - 2.5), lambda points: points[:, 2] > -11)


def test_the_banks_of_a_closed_sulcus_meet_halfway_and_do_not_cross(sheet):
    white, pial = sheet
    x, y, z = white.points.T
    banks = (abs(x) < 3) & (abs(y) < 10) & (z > 1) & (z < 8)
    across = pial.points[banks, 0] * np.sign(x[banks])
    assert 0 < across.min() < across.max() < 0.35
    assert lengths(pial.points - white.points)[banks] == pytest.approx(2.4, abs=0.3)
    assert crossing_share(*as_doubles(pial)) == 0


def test_the_medial_wall_stays_on_the_white_surface(sheet):
    white, pial = sheet
    wall = white.points[:, 2] <= -11
    assert wall.sum() > 500
    assert (pial.points[wall] == white.points[wall]).all()


def test_sulc_and_curv_are_positive_in_the_sulcus_and_inflation_keeps_the_area():
    folds = 2.5 * np.cos(6 * np.arctan2(Y, X)) * (X**2 + Y**2) / RADII**2
    white, _ = surfaces_of(*(within(RADII - radius - folds) for radius in (15, 17)))
    (inflated, sulc), radii = inflate(white), lengths(white.points)
    assert np.corrcoef(sulc, radii)[0, 1] < -0.7
    assert curvature(white)[radii < 13.2].min() > 0 > curvature(white)[radii > 16.8].max()
    assert inflated.face_areas.sum() == pytest.approx(white.face_areas.sum(), rel=1e-3)


@settings(max_examples=8)
@given(st.integers(0, 10**6))
def test_any_shape_gets_surfaces_that_libigl_finds_sound(seed):
    shares = np.pad(blobs(seed, 2.0), 4)
    around = within(ndimage.distance_transform_edt(shares <= 0.5) - 3)
    white, pial = surfaces_of(shares, around, grid=Grid(shares.shape, np.eye(4)))
    assert white.is_sphere
    assert crossing_share(*as_doubles(white)) == crossing_share(*as_doubles(pial)) == 0
    assert igl.signed_distance(as_doubles(pial)[0], *as_doubles(white))[0].min() > -0.1
    assert np.median(lengths(pial.points - white.points)) > 1.2


@given(st.integers(0, 10**6))
def test_crossing_faces_and_points_inside_are_those_that_libigl_finds(seed):
    rng, ball = np.random.default_rng(seed), march(within(RADII - 5))
    moved = rng.random(len(ball.points)) < 0.03
    crumpled = ball.like(ball.points + moved[:, None] * rng.normal(0, 1.2, ball.points.shape))
    theirs = np.unique(igl.predicates.find_self_intersections(*as_doubles(crumpled))[1])
    assert np.flatnonzero(crossing_faces(crumpled)).tolist() == theirs.tolist()
    assert np.flatnonzero(crossing_faces(crumpled, moved)).tolist() == theirs.tolist()
    shape = march(blobs(seed))
    # On the lattice, where a ray meets the mesh's edges.
    points = np.float32(rng.integers(-3, 27, (300, 3)))
    inside = igl.winding_number(*as_doubles(shape), points.astype(float)) > 0.5
    assert (Solid(shape).holds(points) == inside).all()


def test_each_fault_keeps_surfaces_from_being_published():
    white, pial = surfaces_of(within(RADII - 8), within(RADII - 10))

    def fault(own_pial, apart):
        own = SimpleNamespace(side=SIDES[0], white=white, pial=own_pial)
        try:
            check_soundness(own, SimpleNamespace(pial=pial.like(pial.points + np.r_[apart, 0, 0])))
        except UnsoundError as error:
            return str(error)

    def with_one_at(scale):
        return replace(pial, points=np.concatenate([scale * pial.points[:1], pial.points[1:]]))

    assert fault(pial, 20.0) is None
    assert "inside the other hemisphere" in fault(pial, 19.0)
    assert "the left hemisphere has 1 pial vertices inside its white" in fault(with_one_at(0.7), 30)
    assert "crossing faces on its pial surface" in fault(with_one_at(-1.2), 30)
