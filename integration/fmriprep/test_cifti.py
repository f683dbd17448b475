"""fMRIPrep's BOLD branches on anatseg's surfaces, with a real head and its real BOLD series.

FSL, AFNI and FreeSurfer are missing, and nothing stands in for them: the nodes that rest on them
do not run. What they would make of the BOLD series is supplied as a derivative.
"""

import os
import re
import shlex
import shutil
import subprocess
from importlib.metadata import distribution
from pathlib import Path

import nibabel as nb
import numpy as np
import pytest
from commands import (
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
from nilearn import datasets, image
from nipype.utils.filemanip import loadpkl
from scipy import ndimage
from scipy.spatial import KDTree

SCAN, CIFTI_SPACE = "sub-philips_ses-A", "MNI152NLin6Asym"
WANTED = "ds_bold_cifti$|std_wf.ds_bold$|rest.*acc_masks$|ds_fsLR_surf|recon_wf.get_surfaces"
VOLUMES, ORIGIN_MM = 12, 1000
IDENTITY = (
    "#Transform {}\nTransform: AffineTransform_double_3_3\n"
    "Parameters: 1 0 0 0 1 0 0 0 1 0 0 0\nFixedParameters: 0 0 0\n"
)


def func(folder, task, ending):
    path = folder.joinpath(*SCAN.split("_"), "func", f"{SCAN}_task-{task}_{ending}")
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def add_cifti_templates(cache):
    """From ciftify's copy of the HCP's files. nilearn's template stands in for MNI152NLin6Asym."""
    atlases = Path(distribution("ciftify").locate_file("ciftify/data/standard_mesh_atlases"))
    for side in "LR":
        start = cache / f"tpl-fsLR/tpl-fsLR_hemi-{side}_den-32k"
        shutil.copy(atlases / f"{side}.sphere.32k_fs_LR.surf.gii", f"{start}_sphere.surf.gii")
        cortex = nb.load(atlases / f"{side}.atlasroi.32k_fs_LR.shape.gii").agg_data()
        array = nb.gifti.GiftiDataArray(cortex.astype(np.int32), "label")
        nb.GiftiImage(darrays=[array]).to_filename(f"{start}_desc-nomedialwall_dparc.label.gii")
    start, grid = (
        cache / f"tpl-{CIFTI_SPACE}/tpl-{CIFTI_SPACE}_res-02",
        atlases / "Atlas_ROIs.2.nii.gz",
    )
    shutil.copy(grid, f"{start}_atlas-HCP_dseg.nii.gz")
    head = image.resample_to_img(datasets.load_mni152_template(), grid, "linear")
    head.to_filename(f"{start}_T1w.nii.gz")
    image.math_img("(x > 0.2).astype('u1')", x=head).to_filename(f"{start}_desc-brain_mask.nii.gz")
    # The graph cannot be built without these. The nodes that read them do not run.
    start = cache / f"tpl-{SPACE}/tpl-{SPACE}_res-"
    for name in ("01_desc-carpet_dseg", "02_desc-fMRIPrep_boldref", "01_label-brain_probseg"):
        if not (path := Path(f"{start}{name}.nii.gz")).exists():
            shutil.copy(f"{start}02_desc-brain_mask.nii.gz", path)


def add_series(root, task, data, affine):
    """With its reference, no motion, and the place that its header gives it.

    These join anatseg's results, as fMRIPrep takes all transforms from one folder.
    """
    series = nb.Nifti1Image(data.astype(np.float32), affine)
    series.header.set_xyzt_units("mm", "sec")
    series.to_filename(func(root / "bids", task, "bold.nii.gz"))
    func(root / "bids", task, "bold.json").write_text('{"RepetitionTime": 1.0}')
    for name in ("hmc", "coreg"):
        image.mean_img(series).to_filename(
            func(root / "anatseg", task, f"desc-{name}_boldref.nii.gz")
        )
    for ends, count in (("orig_to-boldref", data.shape[3]), ("boldref_to-T1w", 1)):
        text = "".join(["#Insight Transform File V1.0\n", *map(IDENTITY.format, range(count))])
        func(root / "anatseg", task, f"from-{ends}_mode-image_xfm.txt").write_text(text)


def add_bold(root, bold):
    """The values of the second series are each voxel's own coordinates."""
    add_series(root, "rest", bold.dataobj[..., :VOLUMES], bold.affine)
    world = nb.affines.apply_affine(bold.affine, np.moveaxis(np.indices(bold.shape[:3]), 0, -1))
    add_series(root, "xyz", np.tile(world + ORIGIN_MM, 2), bold.affine)


def anatseg(root):
    return call(
        *(os.environ["ANATSEG"], root / "bids", root / "anatseg", "participant"),
        *("--fs-subjects-dir", root / "freesurfer"),
        *("--output-spaces", f"{SPACE}:res-2", f"{CIFTI_SPACE}:res-2"),
        stdout=subprocess.PIPE,
    )


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    """With anatseg's results, and in `flags` those that it printed for fMRIPrep."""
    if "ANATSEG_VALIDATION" not in os.environ:
        pytest.skip("ANATSEG_VALIDATION, which has the Philips head, is not set")
    root = tmp_path_factory.mktemp("cifti")
    use_own_templates(root / "templateflow", ["fsLR", CIFTI_SPACE])
    add_cifti_templates(root / "templateflow")
    scanners = Path(os.environ["ANATSEG_VALIDATION"], "scanners")
    (t1w := anat(root / "bids", SCAN, "T1w.nii.gz")).parent.mkdir(parents=True)
    shutil.copy(scanners / "philips_T1w.nii.gz", t1w)
    shutil.copy(DEMO / "dataset_description.json", root / "bids")
    (root / "flags").write_text(anatseg(root).splitlines()[-1].removeprefix("For fMRIPrep: "))
    add_bold(root, nb.load(scanners / "philips_bold.nii.gz"))
    # It would copy fsaverage from there, which nothing that runs here reads.
    (root / "home/subjects/fsaverage").mkdir(parents=True)
    os.environ["FREESURFER_HOME"] = str(root / "home")
    return root


@pytest.fixture(scope="module")
def nodes(root):
    nodes = fmriprep(WANTED, root / "bids", root, *shlex.split((root / "flags").read_text()))
    for word, ran in (("Ran", True), ("Did not run", False)):
        some = [node for node in nodes.values() if node["ran"] == ran]
        programs = sorted({node["program"].strip() for node in some if node["program"]})
        print(f"{word}: {len(some)} nodes, with {', '.join(programs)}")
    return nodes


def test_with_the_printed_flags_it_schedules_no_recon_all_and_no_syn(nodes):
    assert not interfaces(nodes) & {"ReconAll", "MSM", *REPEATED}
    assert "GenerateCifti" in {node["interface"] for node in nodes.values() if node["ran"]}


def test_it_finds_the_freesurfer_subject_and_its_surfaces(root, nodes):
    (path,) = (root / "work").rglob("surface_recon_wf/get_surfaces/result_get_surfaces.pklz")
    found = loadpkl(path).outputs
    for name in ("white", "graymid"):
        assert f"{root}/freesurfer/{SCAN}/" in str(getattr(found, name)), name


def cifti(root, task):
    return nb.load(func(root / "out", task, "space-fsLR_den-91k_bold.dtseries.nii"))


def test_the_real_series_fills_91282_grayordinates(root, nodes):
    series = cifti(root, "rest").get_fdata()
    print(f"Grayordinates with a signal: {(series.std(axis=0) > 0).mean():.4f}")
    assert series.shape == (VOLUMES, 91_282)
    assert (series.std(axis=0) > 0).mean() > 0.99


@pytest.mark.parametrize("side", ["Left", "Right"])
def test_a_series_of_coordinates_lands_on_our_midthickness(root, nodes, side):
    series, hemi = cifti(root, "xyz"), f"hemi-{side[0]}"
    models = series.header.get_axis(1)
    own = models.name == f"CIFTI_STRUCTURE_CORTEX_{side.upper()}"
    sampled = series.get_fdata()[:3, own].T - ORIGIN_MM
    ours = nb.load(anat(root / "anatseg", SCAN, f"{hemi}_midthickness.surf.gii")).agg_data()[0]
    (path,) = (root / "out").rglob(f"*{hemi}_space-fsLR_den-32k*_midthickness.surf.gii")
    on_fslr = nb.load(path).agg_data()[0][models.vertex[own]]
    to_ours, to_its_own = KDTree(ours).query(sampled)[0], np.linalg.norm(sampled - on_fslr, axis=1)
    for name, mm in (("our nearest vertex", to_ours), ("its own vertex", to_its_own)):
        print(f"{side}, to {name}: median, 95% and 99%", np.percentile(mm, [50, 95, 99]).round(2))
    assert (np.percentile(to_ours, 95) < 1, np.percentile(to_its_own, 95) < 1) == (True, True)


def test_its_resampling_to_the_template_follows_our_transform(root, nodes):
    """Where it says that it sampled, our native tissues are those that we wrote in the template."""
    there = f"space-{SPACE}_res-2"
    series = nb.load(func(root / "out", "xyz", f"{there}_desc-preproc_bold.nii.gz")).get_fdata()
    ours = nb.load(anat(root / "anatseg", SCAN, f"{there}_dseg.nii.gz")).get_fdata()
    native = nb.load(anat(root / "anatseg", SCAN, "dseg.nii.gz"))
    seen = (ours > 0) & (series[..., 0] > 0)
    voxels = nb.affines.apply_affine(np.linalg.inv(native.affine), series[seen][:, :3] - ORIGIN_MM)
    found = ndimage.map_coordinates(native.get_fdata(), voxels.T, order=0)
    print(
        f"Seen: {seen.sum() / (ours > 0).sum():.3f}; the same: {(found == ours[seen]).mean():.3f}"
    )
    assert (seen.sum() > 0.95 * (ours > 0).sum(), (found == ours[seen]).mean() > 0.9) == (
        True,
        True,
    )
    real = nb.load(func(root / "out", "rest", f"{there}_desc-preproc_bold.nii.gz")).get_fdata()
    assert np.median(real[ours == 1]) > 5 * np.median(real[ours == 0])


@pytest.mark.parametrize(("name", "code"), [("csf", 3), ("wm", 2)])
def test_its_acompcor_masks_hold_enough_of_their_own_tissue(root, nodes, name, code, tmp_path):
    """Its last steps need FSL's mask of the BOLD series, so here we resample and threshold."""
    (shares,) = (root / "work").rglob(f"*rest*/*/acc_masks/acompcor_{name}.nii.gz")
    reference = func(root / "anatseg", "rest", "desc-coreg_boldref.nii.gz")
    moved = tmp_path / "moved.nii"
    call("antsApplyTransforms", "-i", shares, "-r", reference, "-n", "Gaussian", "-o", moved)
    mask = nb.load(moved).get_fdata() > 0.99
    tissues = image.resample_to_img(anat(root / "anatseg", SCAN, "dseg.nii.gz"), moved, "nearest")
    print(f"aCompCor's {name}: {mask.sum()} voxels")
    assert (mask.sum() > 50, (tissues.get_fdata()[mask] == code).all()) == (True, True)


def test_with_recon_all_it_would_mix_the_two_kinds_of_surface(root, tmp_path):
    """What docs/elsewhere.md says of this."""
    ours = shutil.copytree(
        root / "anatseg", tmp_path / "ours", ignore=shutil.ignore_patterns("func")
    )
    flags = "--derivatives", f"anatseg={ours}", "--cifti-output"
    nodes = fmriprep(NOTHING, root / "bids", tmp_path, *flags)

    def rests_on(ending):
        """Whether on recon-all, and whether on our surfaces."""
        found = [name for name in nodes if name.endswith(ending)]
        assert found, ending
        before = [nodes[n] for name in found for n in (name, *nodes[name]["ancestors"])]
        # A node that is given all of our files hands on only the images.
        given = (node["given"] for node in before if "'precomputed'" not in node["given"])
        is_ours = (re.search(rf"{re.escape(str(ours))}[^']*\.gii", text) for text in given)
        return any(node["interface"] == "ReconAll" for node in before), any(is_ours)

    assert rests_on(".bbregister") == (True, False)
    assert rests_on(".volume_to_surface") == (True, True)
    assert rests_on(".ds_fsLR_surfaces_wf.ds_midthickness") == (False, True)
    assert rests_on(".ds_inflated") == rests_on(".ds_curv_wf.ds_curv") == (True, False)
    assert rests_on("hcp_morphometrics_wf.dilate_curv") == (True, True)
