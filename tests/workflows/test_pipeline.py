"""The declaration of the steps: its wiring, its methods paragraph, and its picture in the docs."""

import errno
import re
import resource
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from bidsapp.workflows.options import Options
from niworkflows.engine.workflows import LiterateWorkflow

from bidsapp.dataset.templates import Template
from bidsapp.imaging.grids.resample import resample_labels
from bidsapp.imaging.registration.warp import Warp
from bidsapp.installed import built_in_template
from bidsapp.interfaces.node import Resources
from bidsapp.interfaces.step import From, FromAll, Step
from bidsapp.interfaces.stored import Store
from bidsapp.models.choice import ModelChoice
from bidsapp.models.devices import Device
from bidsapp.outputs.derivatives import ImageWriter
from bidsapp.outputs.names import ScanId
from bidsapp.outputs.spaces import Space
from bidsapp.reports.methods import methods
from bidsapp.results import Destination, StepResult
from bidsapp.workflows.pipeline import InMemory, Pipeline
from bidsapp.workflows.stages import init_stages_wf
from docs.diagram import diagram
from tests.heads import DEMO_HEAD, ROOT, head, read, rigid

ARCHITECTURE = ROOT / "docs" / "architecture.md"


@dataclass(frozen=True)
class Values(StepResult):
    values: object
    other: object = None


def scale(first, factor, folder):
    if folder:
        with (folder.parents[2] / "calls").open("a") as calls:
            print(factor, end="", file=calls)
    return Values(first.values * factor)


def add(results):
    return Values(sum(result.values for result in results.values()))


def toy(factor):
    doubled = Pipeline("inner", [Step("second", scale, {"factor": 2})], Resources())
    steps = [
        Step("third", scale, {"first": From("second"), "factor": factor}),
        Step("total", add, {"results": FromAll(("first", "second", "third"))}),
    ]
    return Pipeline("toy", [doubled, Pipeline("last", steps, Resources())], Resources())


def test_nipype_and_memory_run_one_declaration_and_only_what_changed_runs_again(tmp_path):
    def total(first, factor):
        workflow = toy(factor)
        workflow.base_dir = str(tmp_path)
        workflow.inputs.inputnode.first = Values(first)
        (node,) = (node for node in workflow.run() if node.name == "add")
        return Store().read(node.result.outputs.result).values

    assert total(1, 3) == InMemory(toy(3), "cpu", first=Values(1))["total"].values == 9
    assert [total(1, 3), total(1, 5), total(10, 5)] == [9, 13, 130]
    assert (tmp_path / "calls").read_text() == "23" + "5" + "25"


@pytest.mark.parametrize("stride", [1, -2])
def test_a_stored_result_is_exact_and_takes_over_arrays_without_copying_them(tmp_path, stride):
    array = np.random.default_rng(0).random((40, 50, 60)).T[::stride]
    stored = Store().write(Values(array, torch.arange(1e5)), tmp_path)
    (tmp_path / "next").mkdir()
    store = Store()
    first = store.read(stored)
    second = Store().read(store.write(Values(first.values, first.other), tmp_path / "next"))
    assert not list(tmp_path.glob("next/*.npy"))
    np.testing.assert_array_equal(second.values, array)
    torch.testing.assert_close(second.other, torch.arange(1e5), rtol=0, atol=0)
    second.values[:] = 0
    np.testing.assert_array_equal(Store().read(stored).values, array)


def test_a_result_that_finds_no_room_keeps_the_systems_reason(tmp_path):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, limits[1]))
    try:
        with pytest.raises(OSError, check=lambda error: error.errno == errno.EFBIG):
            Store().write(Values(np.zeros(2 * 10**7, np.uint8)), tmp_path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def stages(**images):
    templates = [Template(Space(name), image, image) for name, image in images.items()]
    return init_stages_wf(Options(ModelChoice(None), Resources(), templates=templates))


def test_each_stage_is_a_literate_workflow_with_both_ends():
    workflow = stages(A=DEMO_HEAD)
    names = [stage.name for stage in workflow.members]
    assert names == ["preprocess_wf", "segment_wf", "cortex_wf", "normalise_wf", "outputs_wf"]
    for stage in workflow.members:
        assert isinstance(stage, LiterateWorkflow)
        assert {"inputnode", "outputnode"} <= set(stage.list_node_names())
    paragraph, *_ = methods(workflow.passages(), dict.fromkeys(workflow.gives, ()))
    assert workflow.visit_desc().strip() == paragraph


@pytest.mark.parametrize(
    ("images", "failed", "cited"),
    [
        ({}, "", False),
        ({"A": built_in_template()}, "", False),
        ({"A": built_in_template(), "B": DEMO_HEAD}, "", True),
        ({"A": built_in_template(), "B": DEMO_HEAD}, "normalised_B", False),
    ],
)
def test_templateflow_is_cited_only_for_its_own_templates_that_served(images, failed, cited):
    workflow = stages(**images)
    succeeded = {name: () for name in workflow.gives if name != failed}
    text = " ".join(methods(workflow.passages(), succeeded))
    assert ("TemplateFlow" in text, "Ciric R" in text) == (cited, cited)
    assert ("demons" in text, "Vercauteren T" in text) == (bool(images), bool(images))


def test_the_docs_example_of_a_step_runs_and_is_written_in_a_space(demo, tmp_path):
    (code,) = re.findall(r"```python(.*?)```", ARCHITECTURE.read_text(), re.DOTALL)
    exec(code, example := {"__name__": "builtins"})
    structures = resample_labels(demo.image("desc-structures_dseg"), head(2.0).grid)
    restored = SimpleNamespace(segmentation=SimpleNamespace(structures=structures))
    result = Step("ventricles", example["outline_ventricles"]).run({"restored": restored}, Device)
    assert 15_000 < result.findings.volumes["Ventricles"] < 40_000

    still = np.zeros((3, *structures.data.shape), np.float32)
    warp = Warp(rigid(shift=(6, 0, 0)), structures.grid, still, still)
    writer = ImageWriter(tmp_path, ScanId("1"), structures.affine, Space("A"))
    result.export(Destination(writer, SimpleNamespace(mask=structures), warp, ()))
    written = read(tmp_path / "sub-1_space-A_desc-ventricles_mask.nii.gz")
    np.testing.assert_array_equal(written.data, np.roll(result.mask.data, -3, axis=0))


def test_the_diagram_in_the_docs_is_the_workflows():
    assert diagram() in ARCHITECTURE.read_text(), "run `make diagram`"
