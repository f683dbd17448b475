import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from bidsapp.imaging.grids import morphology
from bidsapp.imaging.grids.filters import blur
from bidsapp.imaging.grids.interpolation import corner_weights, nearest, sample
from bidsapp.imaging.grids.resample import lattice, resample, resample_labels
from bidsapp.imaging.grids.volume import Grid, Volume, bounding_box, in_c_order, voxels_of
from bidsapp.imaging.registration.warp import Warp
from tests.heads import rigid

SLOPE = np.array([0.3, -0.2, 0.5])


@st.composite
def grids(draw):
    """Oblique, flipped, anisotropic boxes of about 60 mm around the origin."""
    zooms = np.array(draw(st.tuples(*[st.floats(1, 4)] * 3)))
    flips = np.array(draw(st.tuples(*[st.sampled_from((1, -1))] * 3)))
    affine = rigid(draw(st.tuples(*[st.floats(-90, 90)] * 3))) @ np.diag([*zooms * flips, 1])
    shape = np.ceil(60 / zooms).astype(int)
    affine[:3, 3] = -affine[:3, :3] @ (shape - 1) / 2
    return Grid(tuple(shape.tolist()), affine)


def world(grid):
    return lattice(grid.shape, grid.affine).numpy()


@given(grids(), grids(), st.booleans())
def test_a_ramp_in_the_world_survives_any_change_of_grid(source, other, parallel):
    target = source.at_resolution(other.zooms) if parallel else other
    result = resample(Volume(world(source) @ SLOPE, source.affine), target)
    inner = np.linalg.norm(world(target), axis=-1) < 18
    np.testing.assert_allclose(result.data[inner], world(target)[inner] @ SLOPE, atol=0.02)


@given(grids(), grids(), st.booleans())
def test_left_stays_left_in_labels(source, other, parallel):
    target = source.at_resolution(other.zooms) if parallel else other
    sides = np.where(world(source)[..., 0] < 0, 2, 41).astype(np.int16)
    result = resample_labels(Volume(sides, source.affine), target).data
    x, inner = world(target)[..., 0], np.linalg.norm(world(target), axis=-1) < 24
    assert set(result[inner & (x < -4)]) == {2}
    assert set(result[inner & (x > 4)]) == {41}


def test_beyond_the_source_is_zero():
    ones = Volume(np.ones((4, 4, 4), np.uint8), np.eye(4))
    wider = Grid((8, 4, 4), rigid(shift=(-2, 0, 0)))
    for function in (resample, resample_labels):
        assert function(ones, wider).data[:, 1, 1].tolist() == [0, 0, 1, 1, 1, 1, 0, 0]


@given(grids(), st.floats(0.5, 6), st.sampled_from((1, 8)))
def test_a_new_resolution_keeps_the_centre_and_covers_the_box(grid, voxel_mm, multiple):
    other = grid.at_resolution(voxel_mm, multiple)
    np.testing.assert_allclose(other.corners.mean(axis=0), grid.corners.mean(axis=0), atol=1e-6)
    assert (other.zooms * other.shape > grid.zooms * grid.shape - 0.1).all()
    assert all(n % multiple == 0 for n in other.shape)


def test_both_interpolators_agree_with_scipy():
    rng = np.random.default_rng(0)
    data, points = (
        rng.random((5, 6, 7), np.float32),
        rng.random((20_001, 3), np.float32) * (4, 5, 6),
    )
    expected = ndimage.map_coordinates(data, points.T, order=1)
    data, points = torch.from_numpy(data), torch.from_numpy(points).float()
    np.testing.assert_allclose(sample(data[None], points)[0], expected, atol=1e-5)
    corners, weights = corner_weights(points, data.shape)
    np.testing.assert_allclose((data.view(-1)[corners] * weights).sum(1), expected, atol=1e-5)


@given(st.tuples(*[st.sampled_from((1, 2, 9, 40))] * 3), st.sampled_from(("zeros", "border")))
def test_sampling_agrees_with_scipy_at_the_faces_and_beyond(shape, padding):
    rng = np.random.default_rng(0)
    data = rng.random((2, *shape), np.float32)
    points = rng.uniform(-2, np.add(shape, 1), (5000, 3)).astype(np.float32)
    found = sample(torch.from_numpy(data), torch.from_numpy(points), padding=padding)
    mode = "grid-constant" if padding == "zeros" else "nearest"
    expected = [ndimage.map_coordinates(one, points.T, order=1, mode=mode) for one in data]
    np.testing.assert_allclose(found, expected, atol=3e-4)
    expected = ndimage.map_coordinates(data[0], points.T, order=0, mode="grid-constant")
    np.testing.assert_array_equal(nearest(data[0], torch.from_numpy(points)), expected)


@given(st.permutations(range(3)), st.tuples(*[st.sampled_from((1, -1))] * 3))
def test_the_quicker_ways_give_numpys_results(axes, steps):
    data = np.random.default_rng(0).random((3, 4, 5))
    data = data.transpose(axes)[tuple(slice(None, None, step) for step in steps)]
    assert in_c_order(data).flags.c_contiguous
    np.testing.assert_array_equal(in_c_order(data), data)
    np.testing.assert_array_equal(voxels_of(data > 0.5), np.argwhere(data > 0.5))


@given(grids(), st.booleans())
def test_a_warp_moves_a_grid_as_it_moves_its_points(other, parallel):
    grid = Grid((20, 24, 22), rigid(shift=(-20, -24, -22)) @ np.diag([2, 2, 2, 1]))
    field = np.random.default_rng(0).random((3, *grid.shape), np.float32)
    warp = Warp(rigid((5, 10, -15), (1, 2, 3)), grid, field, field)
    target = grid.at_resolution(other.zooms, 8) if parallel else other
    expected = warp.to_scan(lattice(target.shape, target.affine))
    np.testing.assert_allclose(warp.lattice_in_scan(target), expected, atol=1e-3)


def test_blur_agrees_with_scipy_away_from_the_edges():
    data = np.random.default_rng(0).random((150, 24, 20), np.float32)
    sigma, inner = np.array([2.0, 1.0, 0.0]), np.s_[10:-10, 6:-6]
    expected = ndimage.gaussian_filter(data, sigma)[inner]
    np.testing.assert_allclose(blur(torch.from_numpy(data), sigma)[inner], expected, atol=1e-4)


@pytest.mark.parametrize("zooms", [(1, 1, 1), (0.7, 1.3, 3)])
def test_distances_are_euclidean_millimetres(zooms):
    mask = np.random.default_rng(0).random((60, 64, 70)) > 0.997
    exact = ndimage.distance_transform_edt(~mask, zooms)
    np.testing.assert_array_equal(morphology.dilate(mask, np.array(zooms), 4.5), exact <= 4.5)


def test_holes_are_filled_and_islands_dropped():
    cube = np.zeros((12, 12, 12), bool)
    cube[2:9, 3:9, 4:9] = True
    spoiled = cube.copy()
    spoiled[5, 5, 6], spoiled[11, 11, 11] = False, True
    np.testing.assert_array_equal(
        morphology.fill_holes(morphology.largest_component(spoiled)), cube
    )
    assert bounding_box(cube, 3) == np.s_[0:12, 0:12, 1:12]


@pytest.mark.parametrize("voxel_mm", [0.8, 2.0])
def test_a_large_scan_is_regridded_by_slabs_to_the_same_values(monkeypatch, voxel_mm):
    image = Volume(np.random.default_rng(0).random((37, 20, 22), np.float32), np.eye(4))
    target = image.grid.at_resolution(voxel_mm, 32)  # some slabs lie beyond the scan
    whole = resample(image, target).data
    monkeypatch.setattr("bidsapp.imaging.grids.resample.LARGE_VOXELS", 0)
    np.testing.assert_allclose(resample(image, target).data, whole, atol=1e-6)
