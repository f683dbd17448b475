"""One reference for a subject's sessions."""

import json
import re

import numpy as np
import pytest
import SimpleITK as sitk
from nibabel.affines import apply_affine

from bidsapp.dataset.ages import Ages
from bidsapp.dataset.discovery import discover
from bidsapp.dataset.subjects import plan_set, sets_of
from bidsapp.imaging.grids.resample import resample
from bidsapp.imaging.registration.warp import LPS
from bidsapp.outputs.description import describe_output
from bidsapp.outputs.names import ScanId
from bidsapp.outputs.records import fingerprint, read_record
from bidsapp.outputs.transaction import replace_set
from bidsapp.settings import Settings
from bidsapp.workflows.pipeline import Context, InMemory
from bidsapp.workflows.scan import init_scan_wf
from tests.conftest import Run
from tests.heads import ball, biased, dataset, head, moved, read, rigid, run, save, t2w_of
from tests.pages import record

MOVEMENT = rigid((10, 0, 0), (8, -6, 4))
POINTS = np.array([[0, 0, 0], [50, -60, 20], [-40, 50, 30], [0, -60, -40]])
XFM = "mode-image_xfm.txt"


def mapped(path, points=POINTS):
    """Where an ITK transform takes points of the reference."""
    transform = sitk.ReadTransform(str(path))
    found = [transform.TransformPoint(point) for point in apply_affine(LPS, points).tolist()]
    return apply_affine(LPS, found)


def planned(root, reference, **options):
    settings = Settings(root, root / "out", reference=reference, **options)
    sets = sets_of(settings, discover(settings).scans)
    return settings, [plan_set(settings, *item, Ages(root), []) for item in sets.items()]


@pytest.fixture(scope="module")
def unbiased(tmp_path_factory):
    """B has moved and has a bias field, C is broken, and D has grown. A had a set of its own."""
    scratch = tmp_path_factory.mktemp("sessions")
    files = {
        "sub-1_ses-A_T1w.nii": head(2.0),
        "sub-1_ses-B_acq-x_run-1_T1w.nii": moved(biased(head(2.0)), MOVEMENT),
        "sub-1_ses-C_T1w.nii": b"",
        "sub-1_ses-D_T1w.nii": moved(head(2.0), np.diag([1.12, 1.12, 1.12, 1])),
        "sub-1/sub-1_sessions.tsv": "session_id\tage\nses-A\t2.1\nses-B\t2.3\nses-D\t0.5\n",
    }
    root, output, earlier = dataset(scratch / "data", files), scratch / "out", ScanId("1", "A")
    describe_output(output, root)
    replace_set(output, earlier, {earlier.anat("dseg.nii.gz"): save("", scratch / "old")}, record())
    options = ["--subject-anatomical-reference", "unbiased", "--output-spaces", "anat"]
    process = run(root, output, "participant", *options, "--ignore", "cortex", "--nprocs", 1)
    assert process.returncode == 0, process.stderr
    return Run(process, output, scratch)


def test_the_reference_lies_midway_and_each_session_has_its_transform(unbiased):
    a = mapped(unbiased.path(f"from-orig_to-T1w_{XFM}", "sub-1_ses-A"))
    b = mapped(unbiased.path(f"acq-x_run-1_from-orig_to-T1w_{XFM}", "sub-1_ses-B"))
    assert np.abs(apply_affine(MOVEMENT, a) - b).max() < 0.3
    # The chord of a turn of 10 degrees misses the middle of its arc by 0.4% of the radius.
    assert np.abs((a + b) / 2 - POINTS).max() < 0.6
    assert unbiased.path(f"from-orig_to-T1w_{XFM}", "sub-1_ses-D").exists()

    reference, mask = (unbiased.image(e, "sub-1") for e in ("desc-preproc_T1w", "desc-brain_mask"))
    back = np.linalg.lstsq(np.c_[a, np.ones(4)], np.c_[POINTS, np.ones(4)], rcond=None)[0].T
    first = resample(moved(head(2.0), back), reference.grid)
    assert np.corrcoef(first.data[mask.data > 0], reference.data[mask.data > 0])[0, 1] > 0.95


def test_a_grown_brain_and_a_broken_session_are_flagged_and_not_averaged(unbiased):
    broken, grown = unbiased.qc("sub-1")["flags"]
    assert broken.startswith("ses-C was not used, and has no transform: ")
    assert "may have changed from ses-A to ses-D (it is 4" in grown
    assert unbiased.qc("sub-1")["session_size_change"] == pytest.approx(1.12**3 - 1, abs=0.02)
    sources = json.loads(unbiased.path("desc-preproc_T1w.json", "sub-1").read_text())["Sources"]
    assert [source.split("/")[1] for source in sources] == ["ses-A", "ses-B"]
    page = (unbiased.output / "sub-1.html").read_text()
    assert 'id="sub-1-session1">Alignment of ses-D' in page
    assert re.search('<a href="#sub-1-session1"[^>]*>The brain may have changed', page)


def test_the_model_follows_the_age_of_the_sessions_that_were_averaged(unbiased):
    found = read_record(unbiased.output, ScanId("1"))
    assert (found.model.Name, found.age_months) == ("adult", pytest.approx(2.2 * 12))


@pytest.mark.parametrize("mode", ["unbiased", "first-lex"])
def test_a_reference_that_leaves_out_a_finished_session_is_refused(tmp_path, mode):
    root = dataset(tmp_path / "data", {f"sub-1_ses-{n}_T1w.nii": head(4.0) for n in "123"})
    describe_output(output := tmp_path / "out", root)
    for scan in (ScanId("1", n) for n in "12"):
        replace_set(output, scan, {scan.anat("dseg.nii.gz"): save("", tmp_path / "old")}, record())
    before = sorted(output.rglob("*"))
    options = ["--session-label", "3", "--subject-anatomical-reference", mode]
    result = run(root, output, "participant", *options)
    assert (result.returncode, sorted(output.rglob("*"))) == (2, before)
    assert "would remove the sets of ses-1, ses-2" in result.stderr


def test_fmriprep_finds_one_set_and_the_group_level_one_row(unbiased):
    from smriprep.utils.bids import collect_derivatives

    found = collect_derivatives(unbiased.output, "1", [])
    assert found["t1w_dseg"] == str(unbiased.path("dseg.nii.gz", "sub-1"))
    result = run(unbiased.scratch / "data", unbiased.output, "group", "--session-label", "B")
    assert result.stdout.startswith("0 ok, 1 flagged, 0 missing, 0 failed")


def test_first_lex_keeps_the_first_image_and_places_the_others(demo, tmp_path):
    cavity = ball(head(2.0), (45, -10, -10), 16)
    t2w = resample(t2w_of(demo), head(2.0).grid)
    files = {
        "sub-1_ses-10_T1w.nii": head(2.0),
        "sub-1_ses-2_T1w.nii": moved(head(2.0).like(head(2.0).data * ~cavity.data), MOVEMENT),
        "sub-1_ses-3_T2w.nii": moved(t2w, np.linalg.inv(MOVEMENT)),
    }
    settings, (scan,) = planned(dataset(tmp_path / "data", files), "first-lex")
    results = InMemory(init_scan_wf(scan, Context(settings), "a"), "cpu", tmp_path, scan=scan)
    written = results["session_transforms"].files
    assert [path.name for path in written] == [
        f"sub-1_ses-10_from-orig_to-T1w_{XFM}",
        f"sub-1_ses-2_from-orig_to-T1w_{XFM}",
        f"sub-1_ses-3_from-T2w_to-T1w_{XFM}",
    ]
    for path, truth in zip(written, (np.eye(4), MOVEMENT, np.linalg.inv(MOVEMENT)), strict=True):
        assert np.abs(mapped(path) - apply_affine(truth, POINTS)).max() < 0.7

    joined = results["conformed"]
    first = read(tmp_path / "data/sub-1/ses-10/anat/sub-1_ses-10_T1w.nii")
    np.testing.assert_allclose(joined.reference.image.data, first.canonical().data)
    (flag,) = joined.findings.flags
    assert "from ses-10 to ses-2 (a piece of" in flag
    assert joined.findings.measures["session_change_ml"] == pytest.approx(17, abs=5)


def test_the_mode_decides_the_sets_the_age_and_the_fingerprint(tmp_path):
    small = head(2.0)
    files = {f"sub-1_ses-{s}_T1w.nii": small for s in "AB"} | {"sub-2_T1w.nii": small}
    files["sub-1/sub-1_sessions.tsv"] = "session_id\tage\nses-A\t1.5\nses-B\t3.5\n"
    root = dataset(tmp_path, files)
    apart, first, mean = (planned(root, m)[1] for m in ("sessionwise", "first-lex", "unbiased"))
    assert [str(scan.id) for scan in apart] == ["sub-1_ses-A", "sub-1_ses-B", "sub-2"]
    assert [str(scan.id) for scan in first] == ["sub-1", "sub-2"]
    assert (first[0].age.months, mean[0].age.months) == (18, 30)
    only_a = planned(root, "unbiased", sessions=("A",))[1][0]
    assert len({fingerprint(scan.basis) for scan in (first[0], mean[0], only_a, apart[0])}) == 4
    assert first[1].basis == apart[2].basis
