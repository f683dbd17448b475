import numpy as np
import pytest
import torch
from scipy import ndimage

from bidsapp.labels import REGIONS, STRUCTURES
from bidsapp.training.losses import settle
from bidsapp.training.synthesis.borrowing import borrow_head
from bidsapp.training.synthesis.real import surround
from bidsapp.training.synthesis.resizing import resize_nuclei
from bidsapp.training.synthesis.spine import end_at_foramen, heights
from bidsapp.training.synthesis.tissue_types import (
    FIRST_BRAIN,
    FIRST_INTRACRANIAL,
    PAINTED_AS,
    TissueType,
    class_table,
)
from tests.training.phantom import anatomy_of, phantom


def test_a_borrowed_skull_fits_a_smaller_brain_and_leaves_it_as_it_is():
    bare, donor = phantom(brain=0.88, head=False), phantom()
    dressed = borrow_head(np.random.default_rng(0), bare, donor)
    height = heights(bare.grid)
    own = (bare.data >= FIRST_BRAIN) & (height > -60)
    np.testing.assert_array_equal(dressed[own], bare.data[own])
    gap = ndimage.distance_transform_edt(dressed != TissueType.BONE, 2.0)
    surface = own & ~ndimage.binary_erosion(own) & (height > 20)
    assert (
        np.median(ndimage.distance_transform_edt(donor.data != TissueType.BONE, 2.0)[surface]) > 12
    )
    assert 2 <= np.median(gap[surface]) <= 6
    assert ndimage.label(dressed == TissueType.BRAINSTEM)[1] == 1
    assert height[dressed == TissueType.BRAINSTEM].min() < -100


@pytest.mark.parametrize("classes", [STRUCTURES, REGIONS])
def test_the_cord_and_its_fluid_are_painted_but_are_background(classes):
    tissue_map = phantom()
    ended, height = end_at_foramen(tissue_map), heights(tissue_map.grid)
    assert height[class_table(classes)[ended] > 0].min() == pytest.approx(-68, abs=1.1)
    assert height[ended == TissueType.CORD].max() == pytest.approx(-70, abs=1.1)
    np.testing.assert_array_equal(PAINTED_AS[ended], tissue_map.data)


def test_around_a_real_brain_only_the_sulci_are_fluid_and_a_stalk_is_cut_off():
    tissue_map = np.zeros((70, 50, 50), np.uint8)
    tissue_map[10:40, 10:40, 10:40] = TissueType.CORTEX
    tissue_map[24:26, 10:40, 25:40] = TissueType.AIR
    tissue_map[40:56, 24:26, 24:26] = tissue_map[56:64, 20:30, 20:30] = TissueType.CORTEX
    padded = np.pad(tissue_map, 5)
    around = surround(padded, np.ones(padded.shape), np.ones(3))[5:, 5:, 5:]
    assert around[24, 25, 30] == TissueType.CSF
    assert around[15, 25, 39:45].tolist() == [
        TissueType.CORTEX,
        *[TissueType.UNSURE] * 3,
        *[TissueType.SOFT_TISSUE] * 2,
    ]
    assert (around[48:] < FIRST_INTRACRANIAL).all()


@pytest.mark.parametrize(("factor", "voxels"), [(1.2, 1200), (0.8, 800)])
def test_a_nucleus_is_resized_by_its_factor_and_never_grows_into_another(factor, voxels):
    tissue_map = phantom()
    tissue_map.data[62:72, 50:60, 64:74], tissue_map.data[72:76, 50:60, 64:74] = (
        TissueType.PALLIDUM,
        TissueType.PUTAMEN,
    )
    before = anatomy_of(tissue_map)
    after = resize_nuclei(before, {"pallidum": factor, "amygdala": 1.3})
    assert (after.tissue_map.data == TissueType.PALLIDUM).sum() == voxels
    assert (
        after.tissue_map.data[tissue_map.data == TissueType.PUTAMEN] == TissueType.PUTAMEN
    ).all()
    np.testing.assert_array_equal(
        after.packed - after.tissue_map.data, before.packed - tissue_map.data
    )


def test_an_unsure_voxel_may_be_fluid_or_background_but_not_brain():
    logits = torch.tensor([[1.0, 5, 0], [0, 5, 1], [0, 5, 1]])
    settled = settle(logits, torch.zeros(3).long(), torch.tensor([True, True, False]), 2)
    assert settled.tolist() == [0, 2, 0]
