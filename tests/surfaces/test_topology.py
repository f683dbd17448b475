"""The correction of topology, and the marching cubes that keep it."""

import igl
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from benchmarks.surface_scores import crossing_share
from bidsapp.surfaces.cubes import march
from bidsapp.surfaces.topology import make_ball
from tests.surfaces.phantoms import RADII, X, Y, Z, blobs, euler, torus, within


def test_a_ball_is_left_alone_and_has_its_area_and_its_volume():
    ball = make_ball(shares := within(RADII - 12))
    assert (ball.defects, (ball.mask == (shares > 0.5)).all()) == (0, True)
    mesh = march(shares)
    assert mesh.is_sphere
    assert mesh.face_areas.sum() == pytest.approx(4 * np.pi * 12**2, rel=0.01)
    signed = np.linalg.det(mesh.points[mesh.faces].astype(float)).sum() / 6
    assert signed == pytest.approx(4 / 3 * np.pi * 12**3, rel=0.01)


@pytest.mark.parametrize(("radius", "tube", "added"), [(14, 2, False), (9, 7.6, True)])
def test_a_thin_torus_is_cut_and_a_narrow_hole_is_filled(radius, tube, added):
    ball = make_ball(shares := torus(radius, tube))
    assert (euler(march(shares)), euler(march(np.float32(ball.mask))), ball.defects) == (0, 2, 1)
    changed = ball.mask != (shares > 0.5)
    assert 0 < changed.sum() < 40
    assert (ball.mask[changed] == added).all()


def test_a_handle_is_cut_where_it_is_least_sure():
    doubt = 1 - 0.4 * within(np.hypot(X + 10, Y - 10) - 4)
    shares = torus(14, 3) * doubt
    cut = (shares > 0.5) & ~make_ball(shares).mask
    assert np.hypot(X[cut] + 10, Y[cut] - 10).max() < 6


def test_a_cavity_is_filled_and_an_island_is_dropped():
    whole = within(RADII - 12)
    island = within(np.sqrt((X - 19) ** 2 + Y**2 + Z**2) - 3)
    assert (make_ball(whole - within(RADII - 5) + island).mask == (whole > 0.5)).all()


@given(st.integers(0, 10**6), st.sampled_from([0.01, 0.7, 1.5]))
def test_any_shape_becomes_a_sphere_that_does_not_cross_itself(seed, sigma):
    shares = blobs(seed, sigma, 12)
    ball = make_ball(shares).mask
    mesh = march(np.where(ball == (shares > 0.5), shares, np.float32(ball)))
    assert mesh.is_sphere
    assert igl.is_vertex_manifold(mesh.faces.astype(int)).all()
    assert crossing_share(mesh.points.astype(float), mesh.faces.astype(int)) == 0
    assert ndimage.label(~ball)[1] == 1
    assert (ball & (shares > 0.5)).sum() > 0.5 * ball.sum()


def test_a_mesh_with_a_hole_a_handle_or_a_turned_face_is_no_sphere():
    mesh = march(within(RADII - 4))
    turned = np.concatenate([mesh.faces[:1, ::-1], mesh.faces[1:]])
    assert not any(type(mesh)(mesh.points, faces).is_sphere for faces in (mesh.faces[1:], turned))
    assert not march(torus(8, 3)).is_sphere
