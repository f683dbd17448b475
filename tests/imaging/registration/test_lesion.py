"""A supplied lesion leaves the bias field and the registrations as they are without it."""

import numpy as np
import pytest
import torch

from bidsapp.dataset.masks import read_lesions
from bidsapp.imaging.intensity.correction import correct_bias
from bidsapp.imaging.registration.alignment import align_regions
from bidsapp.imaging.registration.lesion import carried, size_and_side
from bidsapp.imaging.registration.regions import Regions
from bidsapp.installed import shipped_model
from bidsapp.models.devices import Device
from bidsapp.models.file import load_model
from bidsapp.models.stripper import find_regions
from tests.heads import ball, head, moved, rigid, save

HEAD = head(2.0)
LESION = ball(HEAD, (-38, -20, 25), 32)


@pytest.fixture(scope="module")
def regions():
    with torch.no_grad():
        return find_regions(load_model(shipped_model("stripper")), HEAD, Device(), "")


def test_the_bias_field_does_not_follow_a_lesion(regions):
    image = HEAD.like(HEAD.data * np.where(LESION.data, 0.8, 1).astype(np.float32))

    def darkness(lesion):
        ours, clean = (correct_bias(v, regions, "T1w", lesion)[0].data for v in (image, HEAD))
        ratio = ours / np.maximum(clean, 1e-6)
        return np.median(ratio[LESION.data]) / np.median(ratio[LESION.data[::-1]])

    assert darkness(LESION) == pytest.approx(0.8, abs=0.003)
    assert darkness(None) > 0.81


def test_the_affine_does_not_follow_a_cavity(regions):
    cavity = regions.without(ball(regions.tissue, (-38, -20, 25), 31).data)
    corners = np.array([[60, 0, 0, 1], [-60, -40, 20, 1], [0, 60, 0, 1]]).T

    def shift(lesion):
        ours, clean = (align_regions(r, HEAD.grid, lesion).affine for r in (cavity, regions))
        return np.linalg.norm((ours - clean) @ corners, axis=0).max()

    assert shift(LESION) < 0.4 * shift(None)


def test_a_lesion_follows_the_head_into_another_image(regions):
    motion = rigid((6, 0, 3), (12, -5, 0))
    there = carried(LESION, regions, Regions(regions.probabilities, motion @ regions.affine))
    np.testing.assert_allclose(there.affine, motion @ LESION.affine, atol=0.2)


def test_masks_are_joined_and_those_that_cannot_serve_are_named(tmp_path, regions):
    right = ball(head(3.0), (30, 0, 20), 10)
    files = {
        "left": LESION,
        "right": right,
        "empty": LESION.like(0 * HEAD.data),
        "elsewhere": moved(LESION, rigid(shift=(150, 0, 0))),
        "broken": b"",
    }
    paths = [save(content, tmp_path / f"{name}.nii") for name, content in files.items()]
    found = read_lesions(paths, HEAD.grid, regions)
    assert [path.stem for path in found.faults] == ["elsewhere", "broken"]
    assert found.remarks[-1] == "The lesion mask empty.nii is empty."
    assert size_and_side(found.mask, np.eye(4)) == (pytest.approx(137.3 + 4.2, abs=1), "left")
    assert size_and_side(right, np.eye(4))[1] == "right"
    assert size_and_side(ball(HEAD, (0, 0, 0), 10), np.eye(4))[1] == "both"
