"""The public workflow, for users to nest in their own."""

from collections.abc import Sequence
from pathlib import Path

from nipype import IdentityInterface, Node

from bidsapp.dataset.templates import find_templates
from bidsapp.interfaces.boundary import INPUT_FIELDS, Collect, Deliver
from bidsapp.interfaces.step import Resources
from bidsapp.models.choice import ModelChoice
from bidsapp.settings import StripMode
from bidsapp.workflows.literate import LiterateWorkflow
from bidsapp.workflows.options import Options
from bidsapp.workflows.stages import init_stages_wf


def init_anat_wf(
    *,
    model: str | Path = "auto",
    device: str = "cpu",
    spaces: str | Sequence[str] | None = (),
    skull_strip_mode: StripMode = "auto",
    cortex: bool = True,
    omp_nthreads: int = 1,
    name: str = "anat_wf",
) -> LiterateWorkflow:
    """anatseg's steps for one scan, as a Nipype workflow. docs/python.md lists its fields."""
    templates, _ = find_templates([spaces] if isinstance(spaces, str) else list(spaces or ()))
    resources = Resources(str(device), omp_nthreads)
    options = Options(ModelChoice.of(model), resources, skull_strip_mode, templates, cortex=cortex)
    stages = init_stages_wf(options)
    inputnode = Node(IdentityInterface(list(INPUT_FIELDS)), "inputnode")
    collect = Node(Collect(), "collect", overwrite=True, run_without_submitting=True)
    deliver = Node(Deliver(stages.gives, options.labelled), "deliver", run_without_submitting=True)
    fields = deliver.outputs.copyable_trait_names()
    outputnode = Node(IdentityInterface(fields), "outputnode")

    workflow = LiterateWorkflow(name)
    workflow.connect(
        [
            (inputnode, collect, [(field, field) for field in INPUT_FIELDS]),
            (collect, stages, [("inputs", "inputnode.inputs")]),
            (stages, deliver, [(f"outputnode.{result}", result) for result in stages.gives]),
            (deliver, outputnode, [(field, field) for field in fields]),
        ]
    )
    return workflow
