"""From the corrected images to labels on the native grid."""

from bidsapp.interfaces.step import Step
from bidsapp.steps.align import align
from bidsapp.steps.amend import amend
from bidsapp.steps.examine import examine
from bidsapp.steps.label import label, label_with_custom_model
from bidsapp.steps.lesions import find_lesions
from bidsapp.steps.restore import restore
from bidsapp.steps.segment import segment
from bidsapp.workflows.pipeline import Context, Pipeline

TEXT = (
    "After an affine alignment to MNI152NLin2009aSym (Fonov et al. 2011), a 3D U-Net trained on "
    "images synthesised from label maps (after Billot et al. 2023) gave the probabilities of "
    "brain structures."
)
SUMMED = (
    "These were resampled to the native grid and summed into grey matter, white matter and "
    "cerebrospinal fluid."
)
REPLACED = (
    "These served only for the mask, the quality measures and any normalisation: the labels came "
    "from a network trained on labelled scans, run within the mask."
)
REFERENCES = (
    "Billot B et al. (2023). SynthSeg: Segmentation of brain MRI scans of any contrast and "
    "resolution without retraining. Medical Image Analysis 86, 102789.",
    "Fonov V et al. (2011). Unbiased average age-appropriate atlases for pediatric studies. "
    "NeuroImage 54, 313-327.",
)


def init_segment_wf(context: Context) -> Pipeline:
    custom = context.model.custom
    steps = [
        Step(align),
        Step(segment, {"choice": context.model}),
        Step(amend),
        Step(restore),
        Step(examine),
        Step(label_with_custom_model, {"file": custom}) if custom else Step(label),
        Step(find_lesions),
    ]
    text = f"{TEXT} {REPLACED if custom else SUMMED}"
    return Pipeline("segment_wf", steps, context, text, REFERENCES)
