"""The tissue that the segmenter finds abnormal: its mask, its volumes and its flag."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bidsapp.anatomy.lesions import Outlines, outline_lesions
from bidsapp.anatomy.volumes import lesion_volumes_mm3
from bidsapp.imaging.grids.volume import Volume
from bidsapp.labels import LESION_ROWS
from bidsapp.models.choice import ModelFile
from bidsapp.outputs import names
from bidsapp.outputs.derivatives import Image
from bidsapp.qc.findings import Findings
from bidsapp.qc.lesions import FLAGGED_ML, NOT_TOLD, found_lesion_findings, stands_out
from bidsapp.reports.layers import Layer, found_lesions_layer
from bidsapp.reports.panels import Panel, View, found_lesions_panel
from bidsapp.results import StepResult
from bidsapp.steps.align import Aligned
from bidsapp.steps.examine import Examined
from bidsapp.steps.restore import Restored
from bidsapp.steps.segment import Segmented


@dataclass(frozen=True)
class Lesions(StepResult):
    #: None if the model knows no lesions.
    outlines: Outlines | None
    model: ModelFile

    @property
    def large(self) -> Volume | None:
        """What is flagged, and kept out of the normalisation."""
        if self.outlines and self.outlines.other.nonzero_mm3 / 1000 >= FLAGGED_ML:
            return self.outlines.other
        return None

    @property
    def lesions(self) -> Image | None:
        sidecar = {"Type": "Lesion", "Model": self.model.in_sidecars}
        return Image(names.LESIONS, self.outlines.both, sidecar) if self.outlines else None

    def panels(self, view: View) -> Iterator[Panel]:
        if self.outlines and self.outlines.both.data.any():
            yield found_lesions_panel(view, self.outlines.white_matter, self.outlines.other)

    def layers(self) -> Iterator[Layer]:
        if self.outlines:
            yield found_lesions_layer(self.outlines.white_matter, self.outlines.other)


def find_lesions(
    aligned: Aligned, segmented: Segmented, restored: Restored, examined: Examined
) -> Lesions:
    outlines = outline_lesions(restored.posterior, restored.segmentation, segmented.plaques)
    volumes, findings = lesion_volumes_mm3(outlines), Findings()
    if outlines and examined.is_noisy and not stands_out(outlines.other, aligned.mni_to_scan):
        outlines = replace(outlines, other=outlines.other.like(np.zeros_like(outlines.other.data)))
        volumes[LESION_ROWS[1]], findings = None, NOT_TOLD
    elif outlines:
        findings = found_lesion_findings(outlines.other, aligned.mni_to_scan)
    return Lesions(outlines, restored.model, findings=Findings(volumes=volumes) + findings)
