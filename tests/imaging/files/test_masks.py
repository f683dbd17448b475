import numpy as np
import pytest
from scipy import ndimage

from bidsapp.imaging.files.masks import binarise
from tests.heads import ball, dice, head

BRAIN = ball(head(3.0), (0, -18, 15), 60).data
LESION = ball(head(3.0), (20, 0, 15), 12).data


@pytest.mark.parametrize("mask", [BRAIN, LESION], ids=["brain", "lesion"])
@pytest.mark.parametrize("sigma", [0.6, 1.5])
@pytest.mark.parametrize("scale", [1, 100, 255, 1000])
def test_a_probability_on_any_scale_is_cut_at_half(mask, sigma, scale):
    soft = ndimage.gaussian_filter(mask.astype(float), sigma)
    found, how = binarise(soft if scale == 1 else np.rint(scale * soft))
    assert dice(found, soft > 0.5) > 0.96
    assert "probability" in how


@pytest.mark.parametrize("value", [1, 0.4, 255])
def test_a_binary_mask_of_any_value(value):
    found, how = binarise(BRAIN * value)
    assert (np.array_equal(found, BRAIN), how) == (True, "")


@pytest.mark.parametrize("kind", ["tissues", "structures", "aseg", "consecutive", "stripped"])
def test_all_of_a_label_map_or_a_stripped_scan_is_the_mask(demo, kind):
    structures = demo.image("desc-structures_dseg").data[::2, ::2, ::2].astype(float)
    values = {
        "tissues": demo.image("dseg").data * 85.0,
        "structures": structures,
        "aseg": np.where(structures == 41, 255, structures),
        "consecutive": np.unique(structures, return_inverse=True)[1],
        "stripped": head().data * demo.image("desc-brain_mask").data,
    }[kind]
    np.testing.assert_array_equal(binarise(values)[0], values > 0)
