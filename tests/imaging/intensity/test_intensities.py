"""Any offset and scale of a real-valued image give the same magnitude image."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bidsapp.imaging.intensity.intensities import clean
from tests.heads import ball, head, signed

HEAD = head(3.0)
BRAIN = ball(HEAD, (0, -18, 15), 55).data
AIR = HEAD.data == 0


def assert_is_the_head(data):
    """Up to its scale, with black air."""
    slope, intercept = np.polyfit(HEAD.data[BRAIN], data[BRAIN], 1)
    assert abs(intercept / slope) < 6
    assert np.abs(data / slope - HEAD.data)[BRAIN].max() < 13
    assert data[AIR].mean() / slope < 3


@settings(max_examples=15)
@given(st.floats(45, 150), st.floats(-3, 4), st.floats(-2000, 2000), st.booleans())
def test_an_inversion_recovery_at_any_zero_offset_and_scale(zero, power, offset, defaced):
    data = ((signed(HEAD, zero).data + offset) * 10**power).astype(np.float32)
    if defaced:
        data[:, -12:, :20] = 0
    assert "real-valued" in clean(data)[0]
    assert_is_the_head(data)


@pytest.mark.parametrize("offset", [-500, -60, 40, 10_000])
def test_an_ordinary_scan_with_an_offset(offset):
    data = HEAD.data + offset
    assert "shifted" in clean(data)[0]
    np.testing.assert_allclose(data, HEAD.data, atol=0.01)


def test_a_stripped_and_z_scored_scan_keeps_its_dark_tissue():
    values = HEAD.data[BRAIN]
    data = (HEAD.data - values.mean()) / values.std() * BRAIN
    clean(data)
    assert np.corrcoef(data[BRAIN], values)[0, 1] > 0.999
    assert not data[~BRAIN].any()


@pytest.mark.parametrize(("low", "high"), [(-0.5, 0.5), (1000, 5095)])
def test_an_mp2rage_is_the_same_on_any_scale(low, high):
    noise = np.random.default_rng(0).normal(0.5, 0.25, AIR.shape)
    unit = np.where(HEAD.data < 15, noise, HEAD.data / 140).clip(0, 1).astype(np.float32)
    data = low + (high - low) * unit
    clean(data)
    np.testing.assert_allclose(data / (high - low), unit, atol=1e-4)


@pytest.mark.parametrize("how", ["whole", "stripped", "noisy", "cropped"])
def test_a_magnitude_image_is_left_as_it_is(how):
    noise = np.random.default_rng(0).normal(0, 25, (2, *AIR.shape))
    before = {
        "whole": HEAD.data,
        "stripped": HEAD.data * BRAIN,
        "noisy": np.hypot(HEAD.data + noise[0], noise[1]),
        "cropped": HEAD.data[8:-8, 8:-8, 20:45],
    }[how].astype(np.float32)
    data = before.copy()
    assert clean(data) == []
    np.testing.assert_array_equal(data, before)


@pytest.mark.parametrize("share", [0.0005, 0.03, 0.3])
@pytest.mark.parametrize(("kind", "scale"), [("i2", 1), ("i1", 1), ("i2", 0.37)])
def test_integers_that_wrapped_are_restored(kind, scale, share):
    data, top = head(2.0).data, np.iinfo(kind).max
    whole = (data * top / np.quantile(data[data > 10], 1 - share)).clip(0, 2 * top + 1).round()
    wrapped = scale * whole.astype(kind.replace("i", "u")).view(kind).astype(np.float32)
    (remark,) = clean(wrapped)
    assert f"{(whole > top).sum():,} bright voxels had wrapped" in remark
    np.testing.assert_allclose(wrapped, scale * whole, rtol=0 if scale == 1 else 1e-3)


@pytest.mark.parametrize("zero", [90, 120])
def test_neither_an_inversion_recovery_nor_padding_is_taken_for_wrapped(zero):
    recovery, padded = signed(head(2.0), zero).data, head(2.0).data.copy()
    padded[..., :5] = -padded.max()
    for data in (recovery.clip(max=-recovery.min()), padded):
        assert "wrapped" not in " ".join(clean(data))
