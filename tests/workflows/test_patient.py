"""A stripped cerebrum with a tumour, normalised to the healthy head that it was made from."""

from types import SimpleNamespace

import numpy as np
import pytest
import torch
from scipy import ndimage

from bidsapp.anatomy.landmarks import CHANNELS
from bidsapp.dataset.named import named_scan
from bidsapp.dataset.targets import Target
from bidsapp.dataset.templates import Template
from bidsapp.imaging.grids.resample import resample
from bidsapp.imaging.registration.mni import MNI_GRID
from bidsapp.labels import PARCELS, STRUCTURES
from bidsapp.outputs.spaces import Space
from bidsapp.steps import normalise
from bidsapp.workflows.pipeline import Context, InMemory
from bidsapp.workflows.stages import init_stages_wf
from tests.heads import DEMO_HEAD, ball, dice, head, save

CENTRE = (36, 10, 32)
TUMOUR = ball(head(), CENTRE, 18).data
CEREBELLUM = (7, 8, 46, 47)


def cerebrum_with_tumour(labels):
    hind = np.isin(labels, (*CEREBELLUM, 15, 16))
    kept = ndimage.binary_dilation((labels > 0) & (labels != 24) & ~hind, iterations=2) & ~hind
    mottle = ndimage.gaussian_filter(np.random.default_rng(0).normal(0, 60, labels.shape), 2)
    return head().like((np.where(TUMOUR, 62 + mottle, head().data) * kept).astype(np.float32))


def target_of(labels, mni_to_scan):
    """The healthy head as a template, with the labels that it already has."""
    grid = MNI_GRID.at_resolution(2.0, 4)
    sides = {s.code: s.codes for s in STRUCTURES} | {
        p.code: (p.code, p.code + 1000) for p in PARCELS
    }
    masks = (np.isin(labels, [c for left in codes for c in sides[left]]) for codes in CHANNELS)
    channels = 255 * np.stack([resample(head().like(mask), grid).data for mask in masks])
    return Target(channels, channels[:3], resample(head(), grid), mni_to_scan, "adult", {})


@pytest.fixture(scope="module")
def patient(demo, tmp_path_factory):
    folder, labels = tmp_path_factory.mktemp("patient"), demo.image("desc-structures_dseg").data
    scan = named_scan(t1w=save(cerebrum_with_tumour(labels), folder / "T1w.nii"))
    template = Template(Space("Healthy"), DEMO_HEAD, DEMO_HEAD)
    stages = init_stages_wf(Context(templates=[template]))
    results = InMemory(stages, "cpu", folder, scan=scan)
    target = target_of(demo.image("desc-DKT_dseg").data, results["aligned"].mni_to_scan)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(normalise, "load_target", lambda *_: target)
        return SimpleNamespace(verdict=results["assessed"].verdict, **results)


def test_a_tumour_is_outlined_measured_and_flagged_with_its_side_and_size(patient):
    other, (flag,) = patient.lesions.outlines.other.data, patient.verdict.flags
    assert dice(other, TUMOUR) > 0.8
    assert patient.verdict.volumes["Other-lesions"] == other.sum()
    assert f"lesion of {other.sum() / 1000:.0f} ml on the right" in flag
    assert flag.place == {"figure": "abnormal", "labels": ["Other lesion"]}


def test_only_the_parcels_at_the_tumour_have_no_thickness(patient):
    rows, (remark,) = patient.measured.rows, patient.measured.findings.remarks
    left_out = [name for name, row in rows.items() if row["thickness_mm"] is None]
    parcels = [name for name in left_out if name != "Right-Cortex"]
    assert {"ctx-rh-caudalmiddlefrontal", "ctx-rh-precentral"} <= set(parcels)
    assert len(parcels) < 8
    assert all(name.startswith("ctx-rh-") and name in remark for name in parcels)
    dseg, thickness = patient.measured.dseg.data, patient.measured.thickness_mm.data
    assert (thickness[dseg == 2024].any(), thickness[dseg == 1024].all()) == (False, True)


def test_a_cerebrum_is_aligned_as_one_and_is_a_remark(patient):
    assert "without its cerebellum" in " ".join(patient.verdict.remarks)
    assert np.isin(patient.restored.segmentation.structure_codes, CEREBELLUM).sum() < 1000
    assert patient.verdict.measures["affine_correlation"] > 0.96
    assert patient.verdict.measures["template_correlation"] > 0.85


@pytest.mark.parametrize(("place", "radius"), [(CENTRE, 16), ((20, -75, -12), 10)])
def test_neither_the_tumour_nor_the_missing_cerebellum_pulls_on_the_warp(patient, place, radius):
    near = ball(head(2.0), place, radius)
    points = torch.tensor(near.grid.to_world(np.argwhere(near.data))).float()
    moved_mm = (patient.normalised_Healthy.warp.to_scan(points) - points).norm(dim=1).mean()
    assert moved_mm < 1  # over 4 if the registration does not leave them out
