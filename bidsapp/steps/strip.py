"""Settling where the brain mask comes from."""

from collections.abc import Mapping
from dataclasses import dataclass

from bidsapp.imaging.grids.morphology import fill_holes
from bidsapp.imaging.grids.volume import Volume
from bidsapp.imaging.registration.regions import is_stripped
from bidsapp.options import StripMode
from bidsapp.outputs.originals import SUPPLIED_MASK
from bidsapp.qc.findings import Findings
from bidsapp.results import StepResult
from bidsapp.steps.conform import Conformed

DRAWN = Findings(methods=("The brain mask was drawn around the segmented tissue.",))
EXTENT = Findings(
    remarks=("The scan was taken as skull-stripped: its brain mask is all that is not zero.",),
    methods=("The image was already skull-stripped, and its extent was taken as the mask.",),
)


@dataclass(frozen=True)
class Stripped(StepResult):
    #: None where the mask is to be drawn around the segmentation.
    mask: Volume | None
    #: By contrast, whether the image came without a skull.
    lacks_skull: Mapping[str, bool]


def strip(conformed: Conformed, skull_strip_mode: StripMode) -> Stripped:
    image = conformed.reference.image
    lacks_skull = {c: is_stripped(one.image, one.regions) for c, one in conformed.images.items()}
    if supplied := conformed.brain_mask:
        findings = Findings(
            remarks=(f"{SUPPLIED_MASK}: {supplied.description}.",),
            methods=("A brain mask was supplied.",),
        )
        return Stripped(supplied.require_on(image), lacks_skull, findings=findings)
    lacks_skull[conformed.contrast] |= skull_strip_mode == "skip"
    if skull_strip_mode == "force" or not lacks_skull[conformed.contrast]:
        return Stripped(None, lacks_skull, findings=DRAWN)
    return Stripped(image.like(fill_holes(image.data > 0)), lacks_skull, findings=EXTENT)
