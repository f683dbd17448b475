"""Bias correction of each contrast, in its own world."""

from collections.abc import Mapping
from dataclasses import dataclass

from bidsapp.imaging.grids.volume import Volume
from bidsapp.imaging.intensity.correction import correct_bias
from bidsapp.outputs.quantities import Quantity, for_each_contrast
from bidsapp.qc.findings import Findings, Measures
from bidsapp.results import StepResult
from bidsapp.steps.conform import Conformed


@dataclass(frozen=True)
class Corrected(StepResult):
    MEASURES = for_each_contrast(
        inu_range=Quantity(
            "Span of the bias field from its 5th to its 95th percentile; 0 is no bias",
            worse="high",
            watched=True,
        ),
        fluid_to_white=Quantity("Brightness of the ventricles over white matter; under 1 in a T1w"),
        contrast_fit=Quantity(
            "Correlation with the order of fluid, grey and white matter in its contrast"
        ),
    )

    images: Mapping[str, Volume]
    #: By contrast. The findings hold the reference's alone: another image may yet be rejected.
    measures: Mapping[str, Measures]


def correct(conformed: Conformed) -> Corrected:
    images, measures = {}, {}
    for contrast, acquired in conformed.images.items():
        lesion = conformed.lesion_in(contrast)
        images[contrast], measures[contrast] = correct_bias(
            acquired.image, acquired.regions, contrast, lesion
        )
    return Corrected(images, measures, findings=Findings(measures[conformed.contrast]))
