"""Bias correction of each contrast, in its own world."""

from collections.abc import Mapping
from dataclasses import dataclass

from bidsapp.imaging.correction import correct_bias
from bidsapp.imaging.lesion import carried
from bidsapp.imaging.volume import Volume
from bidsapp.qc.findings import Findings, Measures
from bidsapp.steps.conform import Conformed
from bidsapp.steps.result import StepResult


@dataclass(frozen=True)
class Corrected(StepResult):
    images: Mapping[str, Volume]
    #: By contrast. The findings hold the reference's alone: another image may yet be rejected.
    measures: Mapping[str, Measures]


def correct(conformed: Conformed) -> Corrected:
    images, measures = {}, {}
    for contrast, acquired in conformed.images.items():
        lesion = carried(conformed.lesion, conformed.reference.regions, acquired.regions)
        images[contrast], measures[contrast] = correct_bias(
            acquired.image, acquired.regions, contrast, lesion
        )
    return Corrected(images, measures, findings=Findings(measures[conformed.contrast]))
