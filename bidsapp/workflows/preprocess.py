"""From a scan's files to its corrected images in one world."""

from bidsapp.interfaces.step import Step
from bidsapp.steps.conform import Conformed, conform
from bidsapp.steps.coregister import coregister
from bidsapp.steps.correct import correct
from bidsapp.steps.join import join
from bidsapp.steps.session_transforms import write_session_transforms
from bidsapp.steps.strip import strip
from bidsapp.workflows.pipeline import Context, Pipeline

TEXT = (
    "The brain was located by a convolutional network, and intensity non-uniformity was corrected "
    "with N4 (Tustison et al. 2010)."
)
TUSTISON = (
    "Tustison NJ et al. (2010). N4ITK: improved N3 bias correction. "
    "IEEE Transactions on Medical Imaging 29, 1310-1320."
)


def init_preprocess_wf(context: Context) -> Pipeline:
    first = join if context.joins_sessions else conform
    steps = [Step(first, replaces=Conformed, extra_gb=context.files_gb)]
    steps += [Step(strip), Step(correct), Step(coregister)]
    if context.joins_sessions:
        steps.append(Step(write_session_transforms))
    return Pipeline("preprocess_wf", steps, context, TEXT, (TUSTISON,))
