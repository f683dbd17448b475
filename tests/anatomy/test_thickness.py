"""Phantoms of known thickness, with the partial volumes of 1 mm voxels."""

import numpy as np
import pytest
from scipy.ndimage import map_coordinates
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from bidsapp.anatomy.crossings import nearest_of
from bidsapp.anatomy.thickness import measure_ribbon
from bidsapp.imaging.grids.volume import Grid

SIDE, FINE = 36, 3
THICKNESSES = [1.5, 2.5, 4.0]
TURNS = [(0, 0, 0), (20, 35, 10), (45, 0, 0)]


def shell(points, thickness):
    return np.linalg.norm(points, axis=-1) - 11


def folded_sheet(points, thickness):
    """Gyri 24 mm apart."""
    x = np.linspace(-40, 40, 801)
    curve = KDTree(np.stack([x, 3 * np.sin(x * np.pi / 12)], axis=1))
    u, v = np.meshgrid(*[np.arange(-34, 34, 0.25)] * 2, indexing="ij")
    signed = curve.query(np.stack([u, v], axis=-1))[0] * np.sign(v - 3 * np.sin(u * np.pi / 12))
    return map_coordinates(signed, (points[:, :2].T + 34) * 4, order=1)


def closed_sulcus(points, thickness):
    """Two banks with no fluid between them, up to a crown at y = 12."""
    across, up = thickness - np.abs(points[..., 0]), points[..., 1] - 12
    return np.where((across > 0) & (up > 0), np.hypot(across, up), np.maximum(across, up))


def measure(depth, thickness, turn, gap=0.0):
    """The ribbon, and its mean thickness in the middle. `depth` is from the white surface."""
    affine = np.eye(4)
    affine[:3, 3] = np.array([0.3, 0.1, 0.2]) - (SIDE - 1) / 2
    grid = Grid((SIDE,) * 3, affine)
    rotation = Rotation.from_euler("xyz", turn, degrees=True).as_matrix()
    fine = (np.indices((SIDE * FINE,) * 3, np.float32).reshape(3, -1).T - (FINE - 1) / 2) / FINE
    points = grid.to_world(fine) @ rotation
    depths = depth(points, thickness + gap / 2)
    white, whole = (np.clip((limit - depths) * FINE + 0.5, 0, 1) for limit in (0, thickness))
    if depth is closed_sulcus:
        fluid = np.clip((gap / 2 - np.abs(points[:, 0])) * FINE + 0.5, 0, min(gap * FINE, 1))
        whole = np.where(points[:, 1] < 12, 1 - fluid, whole)
    white, whole = (
        shares.reshape((SIDE, FINE) * 3).mean(axis=(1, 3, 5)).astype(np.float32)
        for shares in (white, whole)
    )
    ribbon = measure_ribbon(white, whole - white, 1 - whole, grid)
    feet = ribbon.points @ rotation
    inside = (np.linalg.norm(feet, axis=1) < 12) & (feet[:, 1] < 7)
    return ribbon, ribbon.thickness_mm[inside].mean()


@pytest.mark.parametrize("phantom", [shell, folded_sheet, closed_sulcus])
@pytest.mark.parametrize(
    ("thickness", "turn"), [*zip(THICKNESSES, TURNS, strict=True), (1.5, TURNS[1])]
)
def test_thickness_is_right_to_a_tenth_of_a_millimetre(phantom, thickness, turn):
    assert measure(phantom, thickness, turn)[1] == pytest.approx(thickness, abs=0.1)


def test_fluid_in_a_sulcus_that_fills_no_voxel_is_not_counted_as_cortex():
    assert measure(closed_sulcus, 2.5, TURNS[1], gap=0.3)[1] == pytest.approx(2.5, abs=0.08)


def test_a_rough_white_surface_does_not_thin_the_cortex():
    def rough(points, thickness):
        grain = np.random.default_rng(0).normal(0, 0.5, (SIDE,) * 3)
        at_white = np.exp(-(shell(points, thickness) ** 2))
        return shell(points, thickness) + at_white * np.kron(grain, np.ones((FINE,) * 3)).ravel()

    smooth = measure(shell, 3.0, TURNS[0])[1]
    assert measure(rough, 3.0, TURNS[0])[1] == pytest.approx(smooth, abs=0.04)


def test_the_area_of_a_sphere():
    ribbon, _ = measure(shell, 2.5, TURNS[1])
    assert ribbon.areas_mm2.sum() == pytest.approx(4 * np.pi * 11**2, rel=0.02)


def test_any_point_finds_the_white_surface_below_it():
    ribbon, _ = measure(shell, 2.5, TURNS[0])
    ways = Rotation.random(200, rng=1).apply([1, 0, 0])
    for radius in (10, 12, 15, 60):
        feet = ribbon.points[ribbon.nearest_to(radius * ways)]
        assert np.linalg.norm(feet - 11 * ways, axis=1).max() < 1.8


def test_white_matter_without_a_cortex_has_no_ribbon():
    white = np.zeros((9, 9, 9), np.float32)
    white[3:6, 3:6, 3:6] = 1
    assert measure_ribbon(white, 0 * white, 1 - white, Grid(white.shape, np.eye(4))) is None


@pytest.mark.parametrize(("count", "asked"), [(500, 70_000), (1, 3), (0, 3), (3, 0)])
def test_the_nearest_points_are_scipys_and_none_beyond_the_limit(count, asked):
    surface, points = (np.random.default_rng(n).normal(size=(n, 3)) for n in (count, asked))
    expected, nearest = KDTree(surface).query(points, distance_upper_bound=1.5)
    distances, indices = nearest_of(surface, points, 1.5)
    np.testing.assert_allclose(distances, expected, atol=1e-5)
    np.testing.assert_array_equal(indices, nearest)
