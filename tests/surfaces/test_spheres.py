"""Laying a mesh on a sphere, fsaverage's own spheres, and the registration to them."""

from importlib.metadata import distribution

import igl
import nibabel as nb
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nilearn.datasets import load_fsaverage
from scipy.spatial.transform import Rotation

from bidsapp.labels import SIDES
from bidsapp.surfaces.cubes import march
from bidsapp.surfaces.fsaverage import fsaverage
from bidsapp.surfaces.icosphere import icosphere
from bidsapp.surfaces.mesh import Mesh, lengths, units
from bidsapp.surfaces.registration import register, turn_upright
from bidsapp.surfaces.resampling import Resampler, locate
from bidsapp.surfaces.rings import Rings
from bidsapp.surfaces.sphere import lay_on_sphere
from bidsapp.surfaces.topology import make_ball
from bidsapp.surfaces.unfolding import unfold
from tests.surfaces.phantoms import RADII, blobs, surfaces_of, within


def test_our_icospheres_are_fsaverages_vertex_for_vertex():
    small = load_fsaverage()["sphere"].parts["right"]
    file = "smriprep/data/atlases/fs_L/fsaverage.L.sphere.164k_fs_L.surf.gii"
    large = nb.load(distribution("smriprep").locate_file(file)).agg_data()
    for divisions, (points, faces) in ((5, (small.coordinates, small.faces)), (7, large)):
        assert lengths(100 * icosphere(divisions).points - points).max() < 0.02
        assert (icosphere(divisions).faces == faces).all()


def test_a_ball_is_laid_on_the_sphere_as_it_is_but_for_a_turn():
    white, _ = surfaces_of(within(RADII - 15), within(RADII - 17))
    sphere = lay_on_sphere(white)
    turn, _ = Rotation.align_vectors(sphere.points, white.points)
    assert lengths(100 * turn.apply(units(white.points)) - sphere.points).max() < 2
    assert np.log2(sphere.face_areas / white.face_areas).std() < 0.05


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_any_shape_is_laid_on_the_sphere_once_and_without_a_fold(seed):
    sphere = lay_on_sphere(march(np.float32(make_ball(blobs(seed)).mask)))
    assert not sphere.folded.any()
    assert lengths(sphere.points) == pytest.approx(100, abs=1e-3)
    assert igl.winding_number(
        sphere.points.astype(float), sphere.faces.astype(int), np.zeros((1, 3))
    ) == pytest.approx(1)


def twisted(points, degrees):
    """About the x axis, by an angle that changes along it."""
    turns = Rotation.from_rotvec(
        np.outer(degrees * np.sin(3 * units(points)[:, 0]), [1, 0, 0]), True
    )
    return turns.apply(points)


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize(("turn", "twist"), [((9, -7, 5), 0), ((0, 0, 0), 10)])
def test_fsaverage_itself_comes_back_from_a_known_turn_or_twist(side, turn, twist):
    average, home, fine = fsaverage(side), icosphere(5), icosphere(6)
    places = locate(home, Rings.of(home), fine.points)
    white, sulc, curv = map(places.read, (average.white.points, average.sulc, average.curv))
    turned = Rotation.from_euler("xyz", turn, degrees=True).apply(100 * fine.points)
    start = fine.like(twisted(turned, twist))
    found = register(start, fine.like(white), sulc, curv, average)
    before, after = (lengths(mesh.points - 100 * fine.points).mean() for mesh in (start, found))
    assert (before > 8, after < before / 4, found.folded.any()) == (True, True, False), (
        before,
        after,
    )


def test_a_sphere_is_turned_upright_from_any_angle():
    average, home = fsaverage(SIDES[0]), icosphere(5)
    turned = home.like(Rotation.from_euler("xyz", (170, 60, -95), degrees=True).apply(home.points))
    assert turn_upright(turned, average.white.points, average).points == pytest.approx(
        home.points, abs=1e-4
    )


def test_folds_are_cleared_where_they_are_and_nowhere_else():
    source = icosphere(4).like(100 * icosphere(4).points)
    points = twisted(source.points, 15)
    points[[7, 900]] = 100 * units(points[[7, 900]] + [12, 12, 12])
    cleared = unfold(warped := source.like(points), source)
    assert (warped.folded.any(), cleared.folded.any()) == (True, False)
    assert (cleared.points != warped.points).any(axis=1).sum() < 60


@pytest.mark.parametrize(("source", "target"), [(6, 3), (3, 5)])
def test_values_are_carried_to_a_coarser_and_to_a_finer_sphere(source, target):
    turn = Rotation.from_euler("xyz", (20, 30, 40), degrees=True)
    there = Mesh(np.float32(100 * turn.apply(icosphere(source).points)), icosphere(source).faces)
    resampler, heights = Resampler(there, icosphere(target)), 100 * icosphere(target).points[:, 2]
    assert resampler.mean(there.points[:, 2], there.vertex_areas) == pytest.approx(heights, abs=1.5)
    # What has no weight does not leak in.
    north = there.points[:, 2] > 0
    means = resampler.mean(np.where(north, 2.0, 99.0), 1.0 * north)
    assert {*means.round(4)} == {0, 2}
