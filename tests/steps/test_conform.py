"""The images decide between a scan's files, whatever their names."""

import nibabel as nb
import numpy as np
import pytest
import torch

from bidsapp.dataset.scans import Scan
from bidsapp.errors import DataError
from bidsapp.imaging.grids.resample import resample
from bidsapp.imaging.grids.volume import Volume
from bidsapp.models.devices import Device
from bidsapp.outputs.names import ScanId
from bidsapp.steps.conform import conform
from tests.heads import (
    ball,
    biased,
    candidates_of,
    dataset,
    flair_of,
    head,
    moved,
    nifti,
    rigid,
    t2w_of,
)

HEAD = head(2.5)
TRUNCATED = nifti(HEAD).to_bytes()[:9000]
NOISE = HEAD.like(np.random.default_rng(0).rayleigh(50, HEAD.data.shape).astype(np.float32))
NECK = Volume(np.repeat(head(2.0).data[:, :, :30], 3, axis=2), head(2.0).affine)


@pytest.fixture(autouse=True)
def no_gradients():
    with torch.no_grad():
        yield


def conformed(tmp_path, files):
    """The result, the names of its files without `sub-1_`, and what the user is told."""
    root = dataset(tmp_path, {f"sub-1_{name}.nii": image for name, image in files.items()})
    result = conform(Scan(ScanId("1"), candidates_of(root), bids_dir=root), Device())
    used = [path.name[6:-4] for image in result.images.values() for path in image.files]
    return result, used, result.findings


def test_the_uniform_image_is_taken_among_the_inversions(tmp_path):
    files = {
        # A first inversion's magnitude: its null lies between fluid and grey matter.
        "acq-a_T1w": HEAD.like(np.abs(HEAD.data - 70) * (HEAD.data > 8)),
        "acq-b_T1w": HEAD,
        "acq-c_T1w": head(2.0).like(np.minimum(head(2.0).data, 70)),
    }
    _, used, told = conformed(tmp_path, files)
    assert (used, told.flags) == (["acq-b_T1w"], ())
    assert "Not used: sub-1_acq-a_T1w.nii, sub-1_acq-c_T1w.nii." in " ".join(told.remarks)


def test_a_whole_brain_then_no_agent_then_the_finest(tmp_path):
    files = {
        "acq-a_T1w": head(3.0),
        "acq-b_T1w": HEAD,
        "acq-neck_T1w": NECK,
        "ce-gd_T1w": head(2.0),
    }
    _, used, told = conformed(tmp_path, files)
    assert (used, told.flags) == (["acq-b_T1w"], ())
    assert "sub-1_acq-neck_T1w.nii was not used" in " ".join(told.remarks)


def test_a_file_with_a_drawback_serves_where_the_better_one_is_broken(tmp_path):
    _, used, told = conformed(tmp_path, {"T1w": TRUNCATED, "ce-gd_T1w": HEAD, "T2w": NOISE})
    assert used == ["ce-gd_T1w"]
    assert list(told.flags) == [
        "sub-1_T1w.nii was not used: the file is truncated or corrupt.",
        "sub-1_T2w.nii was not used: no brain was found in it.",
    ]
    assert "although it may have been taken with a contrast agent" in " ".join(told.remarks)


def test_a_bad_file_is_flagged_only_if_it_would_have_been_used(tmp_path):
    series = nb.Nifti1Image(np.stack([head(8.0).data] * 3, -1), head(8.0).affine)
    files = {"echo-1_T1w": HEAD, "echo-2_T1w": head(3.0), "acq-nav_T1w": series, "T2w": series}
    _, used, told = conformed(tmp_path, files)
    assert used == ["echo-1_T1w"]
    assert [flag.split()[0] for flag in told.flags] == ["sub-1_echo-2_T1w.nii", "sub-1_T2w.nii"]
    assert "sub-1_acq-nav_T1w.nii was not used: a series" in " ".join(told.remarks)


@pytest.mark.parametrize("kept", ["T1w", "T2w"])
def test_an_image_of_another_contrast_gives_way_to_the_sound_one(tmp_path, demo, kept):
    image = HEAD if kept == "T1w" else resample(t2w_of(demo), HEAD.grid)
    _, used, told = conformed(tmp_path, {"T1w": image, "T2w": image})
    assert used == [kept]
    assert ["looks like another contrast" in flag for flag in told.flags] == [True]


def test_a_scan_without_a_usable_file_is_refused(tmp_path):
    with pytest.raises(DataError, match=r"sub-1_T1w\.nii: the file is truncated"):
        conformed(tmp_path, {"T1w": TRUNCATED, "T2w": TRUNCATED})


def test_runs_are_averaged_free_of_bias_and_without_a_stranger(tmp_path):
    clean, rng = head(2.0), np.random.default_rng(0)
    second = resample(moved(head(), rigid((4, -2, 3), (5, -3, 2))), clean.grid.at_resolution(1.9))
    first, second = (v.like(abs(v.data + rng.normal(0, 8, v.data.shape))) for v in (clean, second))
    files = {
        "run-1_T1w": biased(first),
        "run-2_T1w": second.like(3 * second.data),
        "run-3_T1w": clean.like(clean.data[::-1]),
    }
    result, used, told = conformed(tmp_path, files)
    assert used == ["run-1_T1w", "run-2_T1w"]
    assert ["run-3_T1w.nii was not used: the runs do not" in f for f in told.flags] == [True]
    assert told.measures["inu_range"] > 0.7
    assert "Repeated T1w runs" in told.methods[0]
    image, brain = result.images["T1w"].conformed.image, ball(clean, (0, -18, 15), 55).data
    assert image.grid.matches(clean.grid)
    ours, single = (np.corrcoef(v.data[brain], clean.data[brain])[0, 1] for v in (image, first))
    assert ours > single
    placed = np.array(result.images["T1w"].transforms)
    np.testing.assert_allclose(placed, [np.eye(4), rigid((4, -2, 3), (5, -3, 2))], atol=0.2)


def test_only_a_flair_passes_for_one(demo, tmp_path):
    t2w, flair = (resample(paint(demo), HEAD.grid) for paint in (t2w_of, flair_of))
    for name, image in (("flair", flair), ("t1w", HEAD), ("t2w", t2w)):
        _, used, told = conformed(tmp_path / name, {"T1w": HEAD, "FLAIR": image})
        assert used == ["T1w", "FLAIR"][: 1 + (name == "flair")]
        assert ("another contrast than a FLAIR" in " ".join(told.flags)) == (name != "flair")


@pytest.mark.parametrize("t1w", [b"", TRUNCATED], ids=["header", "voxels"])
def test_a_flair_never_stands_in_for_a_broken_t1w(demo, tmp_path, t1w):
    with pytest.raises(DataError, match=r"sub-1_T1w\.nii: the file is"):
        conformed(tmp_path, {"T1w": t1w, "FLAIR": resample(flair_of(demo), HEAD.grid)})
