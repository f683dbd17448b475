"""The affine between MNI space, in which the segmenters work, and a scan."""

from dataclasses import dataclass

from bidsapp.imaging.alignment import align_regions
from bidsapp.imaging.volume import Array
from bidsapp.qc.findings import Findings
from bidsapp.qc.inputs import lesion_findings
from bidsapp.steps.conform import Conformed
from bidsapp.steps.result import StepResult


@dataclass(frozen=True)
class Aligned(StepResult):
    mni_to_scan: Array


def align(conformed: Conformed) -> Aligned:
    reference, lesion = conformed.reference, conformed.lesion
    alignment = align_regions(reference.regions, reference.image.grid, lesion)
    findings = Findings(alignment.measures)
    if lesion is not None:  # its side is known only now
        findings += lesion_findings(lesion, alignment.affine)
    return Aligned(alignment.affine, findings=findings)
