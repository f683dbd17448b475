"""The declaration of the steps: its wiring, its methods paragraph, and its picture in the docs."""

import errno
import os
import resource
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import torch
from niworkflows.engine.workflows import LiterateWorkflow

from bidsapp.dataset.templates import Template
from bidsapp.installed import built_in_template
from bidsapp.interfaces.step import From, FromAll, Step
from bidsapp.interfaces.stored import Store
from bidsapp.outputs.spaces import Space
from bidsapp.reports.methods import methods
from bidsapp.results import Results, StepResult
from bidsapp.steps.assess import Assessed
from bidsapp.steps.restore import Restored
from bidsapp.workflows.pipeline import Context, InMemory, Pipeline
from bidsapp.workflows.stages import STAGES, init_stages_wf
from docs.diagram import diagram
from tests.heads import DEMO_HEAD, ROOT

ARCHITECTURE = ROOT / "docs" / "architecture.md"


@dataclass(frozen=True)
class Values(StepResult):
    values: object
    other: object = None


def scale(first: Values, factor: int, folder: Path) -> Values:
    with (folder.parents[2] / "calls").open("a") as calls:
        print(factor, end="", file=calls)
    return Values(first.values * factor)


def add(results: Results) -> Values:
    return Values(sum(result.values for result in results.values()))


def toy(factor):
    doubled = Pipeline("inner", [Step(scale, {"factor": 2}, "twice")], Context())
    steps = [
        Step(scale, {"first": From("values_twice"), "factor": factor}, "again"),
        Step(add, {"results": FromAll(("first", "values_twice", "values_again"))}),
    ]
    return Pipeline("toy", [doubled, Pipeline("last", steps, Context())], Context())


def total(folder, first, factor):
    workflow = toy(factor)
    workflow.base_dir = str(folder)
    workflow.inputs.inputnode.first = Values(first)
    (node,) = (node for node in workflow.run() if node.name == "add")
    return Store().read(node.result.outputs.result).values


def test_nipype_and_memory_run_one_declaration_and_only_what_changed_runs_again(tmp_path):
    (folder := tmp_path / "in/memory/here").mkdir(parents=True)
    assert (
        total(tmp_path, 1, 3)
        == InMemory(toy(3), "cpu", folder, first=Values(1))["values"].values
        == 9
    )
    assert [total(tmp_path, *given) for given in ((1, 3), (1, 5), (10, 5))] == [9, 13, 130]
    assert (tmp_path / "calls").read_text() == "23" + "5" + "25"


@pytest.mark.parametrize("harm", ["remove", "empty", "halve"])
def test_a_work_folder_that_lost_any_one_file_gives_the_result_again(tmp_path, harm):
    first = np.arange(2e4)
    total(tmp_path, first, 3)
    for number in range(len([*tmp_path.glob("toy/inner/scale_twice/*.*")])):
        path = sorted(tmp_path.glob("toy/inner/scale_twice/*.*"))[number]
        if harm == "remove":
            path.unlink()
        else:
            os.truncate(path, path.stat().st_size // 2 * (harm == "halve"))
        np.testing.assert_array_equal(total(tmp_path, first, 4 + number), (11 + 2 * number) * first)
    assert number >= 4


@dataclass(frozen=True)
class Other(StepResult):
    pass


def misspelt(restord: Restored) -> Other: ...
def mistyped(restored: Values) -> Other: ...
def option_mistyped(restored: Restored, skull_strip_mode: int) -> Other: ...
def too_early(assessed: Assessed) -> Other: ...
def twice(restored: Restored) -> Restored: ...
def sound(restored: Restored, margin: float) -> Other: ...


@pytest.mark.parametrize(
    ("step", "words"),
    [
        (Step(misspelt), "misspelt takes restord, which no earlier step gives"),
        (Step(mistyped), "mistyped takes restored as another type than Restored"),
        (Step(option_mistyped), "takes the option skull_strip_mode as another type"),
        (Step(too_early), "too_early takes assessed, which no earlier step gives"),
        (Step(twice), "twice takes restored, which no earlier step gives|twice gives restored"),
        (Step(sound), "sound takes margin, which no earlier step gives"),
        (Step(sound, {"margin": "2"}), "sound is given a str for margin"),
        (Step(sound, {"margin": 2.0, "marign": 2.0}), "sound has no parameter marign"),
        (Step(sound, {"margin": 2.0, "restored": From("aligned")}), "another type than Aligned"),
    ],
)
def test_a_wrong_name_or_type_is_an_error_when_the_graph_is_built(monkeypatch, step, words):
    more = [*STAGES, lambda context: Pipeline("more_wf", [step], context)]
    monkeypatch.setattr("bidsapp.workflows.stages.STAGES", more)
    with pytest.raises(TypeError, match=words):
        init_stages_wf(Context())


def test_an_array_that_a_step_changed_in_place_is_stored_as_changed(tmp_path):
    stored = Store().write(Values(np.zeros(10**5), torch.zeros(10**5)), tmp_path)
    (tmp_path / "next").mkdir()
    store = Store()
    first = store.read(stored)
    first.values[-1], first.other[0] = 7, 8
    second = Store().read(store.write(first, tmp_path / "next"))
    assert (second.values.sum(), second.other.sum()) == (7, 8)
    assert not Store().read(stored).values.any()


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
    return init_stages_wf(Context(templates=templates))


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


def test_the_diagram_in_the_docs_is_the_workflows():
    assert diagram() in ARCHITECTURE.read_text(), "run `make diagram`"
