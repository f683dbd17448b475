"""The whole pipeline. The command, `init_anat_wf` and `segment` all run this one declaration."""

from importlib.metadata import version

from bidsapp import __version__
from bidsapp.reports.methods import Passage
from bidsapp.steps.publish import Publication
from bidsapp.workflows.cortex import init_cortex_wf
from bidsapp.workflows.normalise import init_normalise_wf
from bidsapp.workflows.options import Options
from bidsapp.workflows.outputs import init_outputs_wf
from bidsapp.workflows.pipeline import Pipeline
from bidsapp.workflows.preprocess import init_preprocess_wf
from bidsapp.workflows.segment import init_segment_wf

SOFTWARE = Passage(
    f"Anatomical images were processed with anatseg {__version__}, which is built on Nipype "
    f"{version('nipype')} (Gorgolewski et al. 2011).",
    (
        "Gorgolewski K et al. (2011). Nipype: a flexible, lightweight and extensible neuroimaging "
        "data processing framework in Python. Frontiers in Neuroinformatics 5, 13.",
    ),
)


def init_stages_wf(
    options: Options, name: str = "stages_wf", publication: Publication | None = None
) -> Pipeline:
    """Its one input is `inputs`, a `ScanInputs`."""
    stages = [init_preprocess_wf(options), init_segment_wf(options)]
    if options.cortex or options.templates:
        stages.append(init_cortex_wf(options))
    if options.templates:
        stages.append(init_normalise_wf(options))
    results = [result for stage in stages for result in stage.gives]
    passages = [SOFTWARE, *(passage for stage in stages for passage in stage.passages())]
    stages.append(init_outputs_wf(options, results, passages, publication))
    return Pipeline(name, stages, options.resources, SOFTWARE.text, SOFTWARE.references)
