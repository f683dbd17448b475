"""The public workflow, for users to nest in their own."""

from collections.abc import Sequence
from typing import Any

from nipype import IdentityInterface, Node

from bidsapp.dataset.templates import find_templates
from bidsapp.interfaces.boundary import INPUT_FIELDS, Collect, Deliver
from bidsapp.interfaces.node import Resources
from bidsapp.options import Options, takes_options
from bidsapp.outputs.spaces import parse_densities
from bidsapp.workflows.literate import LiterateWorkflow
from bidsapp.workflows.pipeline import Context
from bidsapp.workflows.stages import declared_outputs, init_stages_wf


@takes_options
def init_anat_wf(
    *,
    device: str = "cpu",
    spaces: str | Sequence[str] | None = (),
    omp_nthreads: int = 1,
    name: str = "anat_wf",
    **options: Any,
) -> LiterateWorkflow:
    """anatseg's steps for one scan, as a Nipype workflow. docs/python.md lists its fields."""
    words = [spaces] if isinstance(spaces, str) else list(spaces or ["anat"])
    templates, _ = find_templates(words)
    resources = Resources(str(device), omp_nthreads)
    checked = Options.checked(parse_densities(words), **options)
    stages = init_stages_wf(Context(checked, resources, templates))
    inputnode = Node(IdentityInterface(list(INPUT_FIELDS)), "inputnode")
    collect = Node(Collect(), "collect", overwrite=True, run_without_submitting=True)
    deliver = Node(
        Deliver(stages.gives, declared_outputs()), "deliver", run_without_submitting=True
    )
    fields = deliver.outputs.copyable_trait_names()
    outputnode = Node(IdentityInterface(fields), "outputnode")

    workflow = LiterateWorkflow(name)
    workflow.connect(
        [
            (inputnode, collect, [(field, field) for field in INPUT_FIELDS]),
            (collect, stages, [("scan", "inputnode.scan")]),
            (stages, deliver, [(f"outputnode.{result}", result) for result in stages.gives]),
            (deliver, outputnode, [(field, field) for field in fields]),
        ]
    )
    return workflow
