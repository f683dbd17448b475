"""The affine between MNI space, in which the segmenters work, and a scan."""

from dataclasses import dataclass

from bidsapp.imaging.alignment import align_regions
from bidsapp.imaging.volume import Array
from bidsapp.models.atlas import hindbrain
from bidsapp.qc.findings import Findings
from bidsapp.qc.lesions import supplied_lesion_findings
from bidsapp.steps.conform import Conformed
from bidsapp.steps.result import StepResult
from bidsapp.steps.strip import Stripped

# A brain that fits the whole template better than this has its cerebellum.
WHOLE_FIT = 0.95
NO_CEREBELLUM = (
    "The scan holds a cerebrum without its cerebellum: the volumes of the brain, of its tissues "
    "and of the brainstem are not those of a whole brain."
)


@dataclass(frozen=True)
class Aligned(StepResult):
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
