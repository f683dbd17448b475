"""The tissue that the segmenter finds abnormal: its mask, its volumes and its flag."""

from collections.abc import Iterator
from dataclasses import dataclass

from bidsapp.imaging.volume import Volume
from bidsapp.models.choice import ModelFile
from bidsapp.models.lesions import Outlines, outline_lesions
from bidsapp.outputs import names
from bidsapp.qc.findings import Findings
from bidsapp.qc.lesions import FLAGGED_ML, found_lesion_findings
from bidsapp.qc.volumes import lesion_volumes_mm3
from bidsapp.reports.layers import Layer, found_lesions_layer
from bidsapp.reports.panels import Panel, View, found_lesions_panel
from bidsapp.steps.align import Aligned
from bidsapp.steps.restore import Labelled
from bidsapp.steps.result import Destination, StepResult


@dataclass(frozen=True)
class Lesioned(StepResult):
    #: None if the model knows no lesions.
    outlines: Outlines | None
    model: ModelFile

    @property
    def large(self) -> Volume | None:
        """What is flagged, and kept out of the normalisation."""
        if self.outlines and self.outlines.other.nonzero_mm3 / 1000 >= FLAGGED_ML:
            return self.outlines.other
        return None

    def export(self, to: Destination) -> None:
        if self.outlines:
            sidecar = {"Type": "Lesion", **to.made_by(self.model)}
            to.writer.image(names.LESIONS, to.carry_labels(self.outlines.both), sidecar)

    def panels(self, view: View) -> Iterator[Panel]:
        if self.outlines and self.outlines.both.data.any():
            yield found_lesions_panel(view, self.outlines.white_matter, self.outlines.other)

    def layers(self) -> Iterator[Layer]:
        if self.outlines:
            yield found_lesions_layer(self.outlines.white_matter, self.outlines.other)


def find_lesions(aligned: Aligned, restored: Labelled) -> Lesioned:
    outlines = outline_lesions(restored.posterior, restored.segmentation)
    findings = Findings(volumes=lesion_volumes_mm3(outlines))
    if outlines:
        findings += found_lesion_findings(outlines.other, aligned.mni_to_scan)
    return Lesioned(outlines, restored.model, findings=findings)
