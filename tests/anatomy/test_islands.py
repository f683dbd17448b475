import numpy as np
import pytest
from scipy import ndimage

from bidsapp.anatomy.islands import absorb_islands


def absorbed(labels):
    result = np.zeros_like(labels)
    result[labels > 0] = absorb_islands(labels[labels > 0], labels > 0)
    return result


def test_an_island_joins_what_is_around_it_and_a_speck_apart_keeps_its_label():
    labels = np.zeros((20, 10, 6), np.uint8)
    labels[:10, :, :3], labels[10:, :, :3] = 1, 2
    labels[3, 3, 5] = 2
    expected = labels.copy()
    labels[2:5, 2:5, :3], labels[15, 5, 1] = 2, 1
    assert np.array_equal(absorbed(labels), expected)


def test_a_parcel_that_is_cut_in_two_keeps_both_halves():
    labels = np.repeat(np.array([1, 1, 2, 1], np.uint8), 3)[:, None, None] * np.ones(
        (4, 4), np.uint8
    )
    assert np.array_equal(absorbed(labels), labels)


@pytest.mark.parametrize("seed", range(5))
def test_noisy_slabs_end_in_one_piece_each(seed):
    rng = np.random.default_rng(seed)
    labels = np.repeat(np.arange(1, 5), 6)[:, None, None] * np.ones((12, 9), int)
    noisy = np.where(rng.random(labels.shape) < 0.15, rng.integers(1, 5, labels.shape), labels)
    result = absorbed(noisy)
    assert [ndimage.label(result == label)[1] for label in range(1, 5)] == [1] * 4
    assert (result == labels).mean() > 0.98
