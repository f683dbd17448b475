"""The whole pipeline. The command and the three APIs all run this one declaration."""

from functools import cache
from importlib.metadata import version
from typing import Any

from bidsapp import __version__
from bidsapp.dataset.scans import Scan
from bidsapp.options import Options
from bidsapp.reports.methods import Passage
from bidsapp.results import StepResult
from bidsapp.steps.project import Projected
from bidsapp.workflows.cortex import init_cortex_wf
from bidsapp.workflows.normalise import init_normalise_wf
from bidsapp.workflows.outputs import init_outputs_wf
from bidsapp.workflows.pipeline import Context, Pipeline
from bidsapp.workflows.preprocess import init_preprocess_wf
from bidsapp.workflows.segment import init_segment_wf
from bidsapp.workflows.surfaces import init_surfaces_wf

#: The builders of the stages before the outputs. One gives None if its stage is not wanted.
STAGES = [init_preprocess_wf, init_segment_wf, init_cortex_wf, init_surfaces_wf, init_normalise_wf]
SOFTWARE = Passage(
    f"Anatomical images were processed with anatseg {__version__}, which is built on Nipype "
    f"{version('nipype')} (Gorgolewski et al. 2011).",
    (
        "Gorgolewski K et al. (2011). Nipype: a flexible, lightweight and extensible neuroimaging "
        "data processing framework in Python. Frontiers in Neuroinformatics 5, 13.",
    ),
)


def init_stages_wf(context: Context, name: str = "stages_wf") -> Pipeline:
    """The workflow of all stages. Its one input is `scan`."""
    stages = [stage for build in STAGES if (stage := build(context))]
    results = {name: kind for stage in stages for name, kind in stage.gives.items()}
    passages = [SOFTWARE, *(passage for stage in stages for passage in stage.passages())]
    stages.append(init_outputs_wf(context, results, passages))
    pipeline = Pipeline(name, stages, context, SOFTWARE.text, SOFTWARE.references)
    pipeline.check({"scan": Scan})
    return pipeline


@cache
def declared_outputs() -> dict[str, Any]:
    """The kind of each output that the steps can have, with every switch on and any atlas."""
    switches = {name: True for name, option in Options.declared().items() if option.type is bool}
    results: list[type[StepResult]] = [
        *init_stages_wf(Context(Options(**switches))).gives.values(),
        Projected,
    ]
    return {name: kind for result in results for name, kind in result.declared().items()}
