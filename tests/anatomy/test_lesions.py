import numpy as np
import pytest
import torch

from bidsapp.anatomy.lesions import grow_from_cores, outline_lesions
from bidsapp.anatomy.segmentation import label_voxels
from bidsapp.anatomy.volumes import lesion_volumes_mm3
from bidsapp.imaging.grids.volume import Volume
from bidsapp.labels import STRUCTURES
from bidsapp.models.posterior import Posterior
from bidsapp.qc.lesions import found_lesion_findings

# A row of voxels of 200 mm3.
AFFINE = np.diag([2.0, 10, 10, 1])


def row(values):
    return Volume(np.array(values)[:, None, None], AFFINE)


def outlines(*columns):
    """From the probabilities of white matter, and of the lesions; the rest is cortex."""
    white, *lesions = torch.tensor(columns)
    values = torch.stack([0 * white, white, 1 - white, *lesions, 0 * white], dim=1)
    mask = row([True] * len(white))
    posterior = Posterior.from_voxels(STRUCTURES[:2], mask, values)
    return outline_lesions(posterior, label_voxels(posterior, mask))


def test_a_lesion_needs_a_core_and_reaches_as_far_as_it_is_likely():
    probability = row([0.4, 0.9, 0.9, 0.4, 0.2, 0.4, 0.4, 0.4, 0, 0.9, 0.4])
    assert np.flatnonzero(grow_from_cores(probability, 400).ravel()).tolist() == [0, 1, 2, 3]
    assert not grow_from_cores(row([0.1, 0.2]), 5).any()


def test_a_white_matter_lesion_is_in_white_matter_and_outside_other_lesions():
    found = outlines(
        [1, 0.0, 1, 1, 0, 0, 1],
        [1, 1.0, 0, 1, 0, 0, 0],
        [0, 0.0, 0, 1, 1, 1, 0],
    )
    assert np.flatnonzero(found.white_matter.data).tolist() == [0]
    assert np.flatnonzero(found.both.data).tolist() == [0, 3, 4, 5]
    assert lesion_volumes_mm3(found) == pytest.approx(
        {"WM-hypointensities": 200, "Other-lesions": 600}
    )


def test_a_model_that_knows_no_lesions_has_no_outlines_and_no_volumes():
    assert outlines([1.0, 0]) is None
    assert lesion_volumes_mm3(None) == {"WM-hypointensities": None, "Other-lesions": None}


@pytest.mark.parametrize(
    ("voxels", "remark", "flag"),
    [
        (0, "", ""),
        (5, "lesion of 1.0 ml on the right", ""),
        (60, "", "lesion of 12 ml on the right"),
    ],
)
def test_a_small_lesion_is_a_remark_and_a_large_one_a_flag(voxels, remark, flag):
    findings = found_lesion_findings(row([False, *[True] * voxels]), np.eye(4))
    for notes, words in ((findings.remarks, remark), (findings.flags, flag)):
        assert [words in note for note in notes] == [True] * bool(words)
