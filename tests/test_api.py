"""The public names, and that they run the command's own steps."""

import dataclasses
import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import nibabel as nb
import nipype
import numpy as np
import pytest
import SimpleITK as sitk

import bidsapp
from bidsapp.imaging.grids.resample import resample_labels
from bidsapp.imaging.registration.warp import LPS
from tests.atlases import save_pair
from tests.heads import DEMO_HEAD, ROOT, SPACE, ball, dice, head, read, save


@pytest.fixture(scope="module")
def files(demo, tmp_path_factory):
    """Two runs of a coarse head, with all that can be supplied."""
    folder, image = tmp_path_factory.mktemp("api"), head(3.0)
    mask = resample_labels(demo.image("desc-brain_mask"), image.grid)
    return {
        "t1w": [save(image, folder / f"run {number}.nii") for number in (1, 2)],
        "age_months": 20,
        "brain_mask": save(mask, folder / "mask.nii"),
        "lesion_masks": [save(ball(image, (-30, -20, 25), 15), folder / "lesion.nii")],
    }


@pytest.fixture(scope="module")
def nested(files, tmp_path_factory):
    """The outputs of `init_anat_wf`, three workflows deep, under Nipype's own MultiProc."""
    atlas = f"Lobes={save_pair(tmp_path_factory.mktemp('atlas'))}"
    anat = bidsapp.init_anat_wf(spaces=[SPACE, "fsnative"], atlases=atlas)
    anat.inputs.inputnode.trait_set(**files)
    fields = anat.outputs.outputnode.copyable_trait_names()
    sink = nipype.Node(nipype.Merge(len(fields), no_flatten=True), "sink")
    outer, middle, inner = (nipype.Workflow(name) for name in ("outer", "middle", "inner"))
    inner.connect([(anat, sink, [(f"outputnode.{f}", f"in{n}") for n, f in enumerate(fields, 1)])])
    middle.add_nodes([inner])
    outer.add_nodes([middle])
    outer.base_dir = str(tmp_path_factory.mktemp("work"))
    outer.config["execution"]["poll_sleep_duration"] = 0.05
    outer.config["execution"]["crashdump_dir"] = outer.base_dir
    graph = outer.run("MultiProc", {"n_procs": 1})
    (done,) = (node for node in graph if node.name == "sink")
    inputs = done.result.inputs
    return {field: inputs.get(f"in{number}") for number, field in enumerate(fields, 1)}


def test_a_nested_workflow_gives_native_files_and_takes_runs_age_and_masks(files, nested):
    images = [nested[name] for name in ("preproc", "mask", "tissues", "structures", "parcels")]
    assert all(read(p).grid.matches(head(3.0).grid) for p in [*images, *nested["probabilities"]])
    np.testing.assert_array_equal(read(nested["mask"]).data, read(files["brain_mask"]).data)
    white = read(nested["probabilities"][1]).data > 0.5
    assert dice(white, read(nested["tissues"]).data == 2) > 0.99
    assert re.search(r"lesion of 1[345] ml on the left", " ".join(nested["flags"]))
    for words in ("Repeated T1w runs", "mask was supplied", "model infant", f"to {SPACE}"):
        assert words in nested["methods"][0]
    assert not read(nested["thickness"]).data.any()
    insula = nested["morphometry"]["ctx-rh-insula"]
    assert insula["volume_mm3"] == pytest.approx(27 * (read(nested["parcels"]).data == 2035).sum())
    assert nested["t2w2anat_xfm"] is None
    assert all(Path(path).is_file() for path in nested["derivatives"])


def test_a_nested_workflow_gives_the_transforms_both_ways(nested):
    assert nested["template"] == [SPACE]
    ((there,), (back,)) = nested["anat2std_xfm"], nested["std2anat_xfm"]
    assert there.endswith(f"from-T1w_to-{SPACE}_mode-image_xfm.h5")
    point = (LPS @ [20, -30, 30, 1])[:3].tolist()
    moved = sitk.ReadTransform(there).TransformPoint(point)
    assert sitk.ReadTransform(back).TransformPoint(moved) == pytest.approx(point, abs=0.3)


def test_voxels_too_coarse_for_a_thickness_give_flagged_surfaces_without_one(nested):
    kinds = [Path(path).name.partition("_hemi-")[2] for path in nested["surfaces"]]
    assert (len(kinds), kinds[0]) == (20, "L_white.surf.gii")
    parcels, cortex = (nb.load(path).agg_data() for path in nested["surfaces"][-2:])
    assert (kinds[-1], cortex.mean() > 0.9) == ("R_desc-cortex_mask.label.gii", True)
    np.testing.assert_array_equal(cortex, parcels > 0)
    assert not any("_thickness" in kind for kind in kinds)
    front = nested["atlas_morphometry"]["Lobes"]["ctx-lh-front"]
    voxels = (read(*nested["atlas_parcels"]).data == 1003).sum()
    assert (front["thickness_mm"], front["volume_mm3"]) == (None, pytest.approx(27 * voxels))
    assert any("The surfaces are rough" in flag for flag in nested["flags"])
    assert any("fsaverage is an average of adults" in remark for remark in nested["remarks"])


def test_a_bad_file_fails_a_users_workflow_by_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    workflow = bidsapp.init_anat_wf()
    workflow.base_dir = workflow.config["execution"]["crashdump_dir"] = str(tmp_path)
    workflow.inputs.inputnode.t2w = [save(b"", tmp_path / "a.nii").name]
    with pytest.raises(RuntimeError, match=r"a\.nii: the file is empty"):
        workflow.run()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"t1w": DEMO_HEAD, "device": "gpu"}, "'gpu' is not auto, cpu"),
        ({"t1w": DEMO_HEAD, "skull_strip_mode": "never"}, "'never' is not auto, force or skip"),
        ({"t1w": DEMO_HEAD, "model": "stripper"}, "a skull stripper, not a segmenter"),
        ({"t1w": DEMO_HEAD, "age_months": "3y"}, "age_months is not a number"),
        ({"t1w": [[DEMO_HEAD]]}, "t1w is neither a path nor a flat list"),
        ({"t1w": DEMO_HEAD, "surfaces": True, "cortex": False}, "surfaces need the parcels"),
        ({"t1w": []}, "needs a T1w or a T2w"),
        ({"flair": DEMO_HEAD}, "needs a T1w or a T2w"),
    ],
)
def test_the_api_refuses_a_wrong_argument(arguments, cause):
    with pytest.raises(bidsapp.AnatsegError, match=cause):
        bidsapp.segment(**arguments)


def test_the_api_refuses_a_bad_file(tmp_path):
    with pytest.raises(bidsapp.AnatsegError, match="the file is empty"):
        bidsapp.segment(t2w=save(b"", tmp_path / "a.nii"))


def test_the_interface_hands_on_a_supplied_mask(tmp_path):
    interface = bidsapp.SegmentImage(t1w=DEMO_HEAD, brain_mask=save(b"", tmp_path / "mask.nii"))
    with pytest.raises(RuntimeError, match=r"mask\.nii: the file is empty"):
        interface.run(cwd=tmp_path)


def test_building_a_workflow_leaves_a_notebooks_plots_alone():
    script = (
        "import matplotlib, bidsapp; bidsapp.init_anat_wf(); "
        "import matplotlib as again; print(again.get_backend())"
    )
    environment = os.environ | {"MPLBACKEND": "svg"}
    assert subprocess.check_output([sys.executable, "-c", script], env=environment) == b"svg\n"


def test_the_three_apis_offer_the_same_outputs_and_options():
    outputs = set(bidsapp.SegmentImage.output_spec().copyable_trait_names())
    of_workflow = set(bidsapp.init_anat_wf().outputs.outputnode.copyable_trait_names())
    assert of_workflow - outputs == {"derivatives", "template", "anat2std_xfm", "std2anat_xfm"}
    assert {field.name for field in dataclasses.fields(bidsapp.Result)} < outputs < of_workflow
    inputs = set(bidsapp.SegmentImage.input_spec().copyable_trait_names())
    assert inputs - {"num_threads", "use_gpu"} == {*inspect.signature(bidsapp.segment).parameters}


def test_the_docs_list_every_public_name_and_field():
    page = set(re.findall(r"`(\w+)", (ROOT / "docs/python.md").read_text()))
    workflow = bidsapp.init_anat_wf()
    ends = workflow.inputs.inputnode, workflow.outputs.outputnode
    assert {*bidsapp.__all__, *(n for end in ends for n in end.copyable_trait_names())} <= page
