import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from nibabel.affines import apply_affine

from bidsapp.imaging.grids.volume import Grid, Volume
from bidsapp.imaging.registration.midway import grid_between, mean_image, middle_of
from tests.heads import rigid

triples = st.tuples(*[st.floats(-20, 20)] * 3)
poses = st.builds(rigid, triples, triples)


@given(st.lists(poses, min_size=2, max_size=5), poses, triples)
def test_the_middle_is_the_same_from_any_session_and_in_any_order(transforms, other, centre):
    middle = middle_of(transforms, np.array(centre))
    seen = middle_of(
        [t @ np.linalg.inv(other) for t in transforms[::-1]], apply_affine(other, centre)
    )
    np.testing.assert_allclose(seen @ other, middle, atol=1e-6)
    np.testing.assert_allclose(middle[:3, :3] @ middle[:3, :3].T, np.eye(3), atol=1e-9)


@given(poses)
def test_the_grid_between_equal_grids_is_that_grid(pose):
    grid = Grid((20, 31, 9), pose @ np.diag([0.9, 0.9, 3.0, 1]))
    assert grid_between([grid, grid]).matches(grid)


def test_slices_in_two_planes_give_voxels_no_smaller_than_a_scans():
    axial = Grid((200, 200, 50), np.diag([0.5, 0.5, 4.0, 1]))
    coronal = Grid((200, 50, 200), np.diag([0.5, 4.0, 0.5, 1]))
    between = grid_between([axial, coronal])
    assert between.shape == (101, 197, 197)
    np.testing.assert_allclose(between.zooms, 1)


def test_where_one_image_is_defaced_or_ends_the_mean_is_the_others():
    grid = Grid((30, 8, 8), np.eye(4))
    whole, short = np.full(grid.shape, 2, np.float32), np.full((20, 8, 8), 4, np.float32)
    short[:5] = 0
    mean = mean_image([Volume(whole, grid.affine), Volume(short, grid.affine)], grid)
    np.testing.assert_allclose(mean.data[:, 4, 4], [2] * 5 + [3] * 15 + [2] * 10, atol=1e-3)
