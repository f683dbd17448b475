"""fMRIPrep's anatomical workflow on anatseg's outputs. `make fmriprep-test` runs this."""

import os
import shutil

import nibabel as nb
import numpy as np
import pytest
from commands import (
    ALL,
    DEMO,
    NOTHING,
    REPEATED,
    SPACE,
    anat,
    call,
    fmriprep,
    interfaces,
    use_own_templates,
)
from scipy import ndimage
from scipy.spatial.transform import Rotation

OPTION = "--subject-anatomical-reference"
# The dataset, anatseg's folder, the flags that docs/elsewhere.md gives, and the sets.
CASES = {
    "one session": ("one", "one", [], ["sub-colin_ses-A"]),
    "sessionwise": (
        "two",
        "apart",
        [OPTION, "sessionwise"],
        ["sub-colin_ses-A", "sub-colin_ses-B"],
    ),
    "reference": ("two", "joined", [OPTION, "unbiased", "--no-track-sessions"], ["sub-colin"]),
}


def make_datasets(root):
    """The demo head as session A; for B it has moved in the scanner, and has new noise."""
    head = nb.load(DEMO / "sub-colin/anat/sub-colin_T1w.nii.gz")
    turn = Rotation.from_rotvec([6, -4, 3], degrees=True).as_matrix()
    centre = np.array(head.shape) / 2
    offset = centre - turn @ centre + [2, -3, 1]
    data = ndimage.affine_transform(head.get_fdata(dtype=np.float32), turn, offset)
    data = np.abs(data + np.random.default_rng(0).normal(0, 3, data.shape)).astype(np.float32)
    images = {"A": head, "B": nb.Nifti1Image(data, head.affine)}
    for name, sessions in (("one", "A"), ("two", "AB")):
        for session in sessions:
            path = anat(root / name, f"sub-colin_ses-{session}", "T1w.nii.gz")
            path.parent.mkdir(parents=True)
            images[session].to_filename(path)
        shutil.copy(DEMO / "dataset_description.json", root / name)


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    """With `bids/` and `anatseg/`. The subject's reference replaces a sessionwise run's sets."""
    root = tmp_path_factory.mktemp("study")
    use_own_templates(root / "templateflow")
    make_datasets(root / "bids")
    ours = root / "anatseg"

    def anatseg(dataset, output, *options):
        spaces = ["--output-spaces", f"{SPACE}:res-2", "--ignore", "cortex"]
        paths = root / "bids" / dataset, ours / output
        call(os.environ["ANATSEG"], *paths, "participant", *spaces, *options)

    anatseg("one", "one")
    shutil.copytree(ours / "one", ours / "apart")
    anatseg("two", "apart")
    shutil.copytree(ours / "apart", ours / "joined")
    anatseg("two", "joined", OPTION, "unbiased")
    return root


def anatomy(pattern, bids, derivatives, flags, folder):
    """The interfaces in its workflow."""
    flags = *flags, "--derivatives", f"anatseg={derivatives}", "--anat-only", "--fs-no-reconall"
    return interfaces(fmriprep(pattern, bids, folder, *flags))


def in_the_template(ours, theirs, scan, label, suffix):
    """fMRIPrep's names take over the `desc-preproc` of the T1w that it was given."""
    start = f"space-{SPACE}_res-2_{label}"
    a = nb.load(anat(ours, scan, f"{start}{suffix}.nii.gz"))
    b = nb.load(anat(theirs, scan, f"{start}desc-preproc_{suffix}.nii.gz"))
    np.testing.assert_allclose(a.affine, b.affine, atol=1e-4)
    return a.get_fdata(), b.get_fdata()


@pytest.mark.parametrize("case", CASES)
def test_fmriprep_repeats_nothing_and_agrees_in_the_template(root, case, tmp_path):
    dataset, output, flags, scans = CASES[case]
    ours = root / "anatseg" / output
    assert not anatomy(ALL, root / "bids" / dataset, ours, flags, tmp_path) & REPEATED
    for scan in scans:
        mine, theirs = in_the_template(ours, tmp_path / "out", scan, "", "dseg")
        for code, tissue in enumerate(("GM", "WM", "CSF"), 1):
            overlap = np.sum((mine == code) & (theirs == code))
            dice = 2 * overlap / (np.sum(mine == code) + np.sum(theirs == code))
            a, b = in_the_template(ours, tmp_path / "out", scan, f"label-{tissue}_", "probseg")
            correlation = np.corrcoef(a[mine > 0], b[mine > 0])[0, 1]
            print(f"{scan} {tissue}: Dice {dice:.3f}, correlation {correlation:.3f}")
            # A shift of 1 mm brings the correlation under 0.97.
            # The CSF is mostly a sheet of one voxel, whose Dice any resampling lowers.
            assert (dice > (0.85 if tissue == "CSF" else 0.9), correlation > 0.97) == (True, True)


def test_without_our_tissues_and_transforms_it_would_repeat_them(root, tmp_path):
    left_out = shutil.ignore_patterns("*_xfm.h5", "*_dseg.*")
    partial = shutil.copytree(root / "anatseg/one", tmp_path / "partial", ignore=left_out)
    scheduled = anatomy(NOTHING, root / "bids/one", partial, [], tmp_path)
    assert {"SpatialNormalization", "FAST"} <= scheduled & REPEATED


@pytest.mark.parametrize("session", "AB")
def test_ants_brings_each_session_onto_the_reference(root, session, tmp_path):
    scan, ours = f"sub-colin_ses-{session}", root / "anatseg/joined"
    reference = anat(ours, "sub-colin", "desc-preproc_T1w.nii.gz")
    call(
        *("antsApplyTransforms", "-i", anat(root / "bids/two", scan, "T1w.nii.gz")),
        *("-t", anat(ours, scan, "from-orig_to-T1w_mode-image_xfm.txt")),
        *("-r", reference, "-o", tmp_path / "moved.nii"),
    )
    brain = nb.load(anat(ours, "sub-colin", "desc-brain_mask.nii.gz")).get_fdata() > 0
    moved, fixed = (
        nb.load(path).get_fdata()[brain] for path in (tmp_path / "moved.nii", reference)
    )
    assert np.corrcoef(moved, fixed)[0, 1] > 0.97
