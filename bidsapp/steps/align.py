"""The affine between MNI space, in which the segmenters work, and a scan."""

from dataclasses import dataclass

from bidsapp.imaging.grids.volume import Array
from bidsapp.imaging.registration.alignment import align_regions
from bidsapp.models.atlas import hindbrain
from bidsapp.outputs.quantities import Quantity
from bidsapp.qc.findings import Findings
from bidsapp.qc.lesions import supplied_lesion_findings
from bidsapp.results import StepResult
from bidsapp.steps.conform import Conformed
from bidsapp.steps.strip import Stripped

# A brain that fits the whole template better than this has its cerebellum.
WHOLE_FIT = 0.95
NO_CEREBELLUM = (
    "The scan holds a cerebrum without its cerebellum: the volumes of the brain, of its tissues "
    "and of the brainstem are not those of a whole brain."
)


@dataclass(frozen=True)
class Aligned(StepResult):
    MEASURES = {
        "affine_correlation": Quantity(
            "Correlation of the stripper's brain with the template, after the affine", watched=True
        ),
        "affine_stretch": Quantity(
            "Longest over shortest axis of the affine; 1 is the template's proportions"
        ),
        "tilt_deg": Quantity("Rotation of the brain against the header's axes", "degrees"),
        "brain_cut_off": Quantity("Share of the brain that lies outside the field of view"),
        "supplied_lesion_ml": Quantity("Volume of the lesion mask that was supplied", "ml"),
    }

    mni_to_scan: Array
    #: The fit of the whole template, whatever the scan lacks. Custom models have learnt with it.
    whole_to_scan: Array
    lacks_cerebellum: bool


def align(conformed: Conformed, stripped: Stripped) -> Aligned:
    """Only stripping takes a cerebellum away: a whole head without one is left to be flagged."""
    reference, lesion = conformed.reference, conformed.lesion
    whole = best = align_regions(reference.regions, reference.image.grid, lesion)
    is_stripped = stripped.mask is not None or stripped.lacks_skull[conformed.contrast]
    if is_stripped and not whole.is_cut and whole.correlation < WHOLE_FIT:
        cerebrum = align_regions(reference.regions, reference.image.grid, lesion, hindbrain())
        best = max(whole, cerebrum, key=lambda alignment: alignment.correlation)
    findings = Findings(best.measures, remarks=() if best is whole else (NO_CEREBELLUM,))
    if lesion is not None:  # its side is known only now
        findings += supplied_lesion_findings(lesion, best.affine)
    return Aligned(best.affine, whole.affine, best is not whole, findings=findings)
