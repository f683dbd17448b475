"""From a scan's files to its corrected images in one world."""

from dataclasses import replace

from bidsapp.steps.conform import conform
from bidsapp.steps.coregister import coregister
from bidsapp.steps.correct import correct
from bidsapp.steps.join import join
from bidsapp.steps.place import place
from bidsapp.steps.step import Step
from bidsapp.steps.strip import strip
from bidsapp.workflows.options import Options
from bidsapp.workflows.pipeline import Pipeline

TEXT = (
    "The brain was located by a convolutional network, and intensity non-uniformity was corrected "
    "with N4 (Tustison et al. 2010)."
)
TUSTISON = (
    "Tustison NJ et al. (2010). N4ITK: improved N3 bias correction. "
    "IEEE Transactions on Medical Imaging 29, 1310-1320."
)


def init_preprocess_wf(options: Options) -> Pipeline:
    joins = options.reference != "sessionwise"
    first = Step("conformed", conform, extra_gb=options.files_gb)
    if joins:
        first = replace(first, function=join, arguments={"mode": options.reference})
    steps = [
        first,
        Step("stripped", strip, {"mode": options.skull_strip_mode}),
        Step("corrected", correct),
        Step("preprocessed", coregister),
    ]
    if joins:
        steps.append(Step("placed", place))
    return Pipeline("preprocess_wf", steps, options.resources, TEXT, (TUSTISON,))
