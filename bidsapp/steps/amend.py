"""A user's corrected labels and brain mask, taken in before anything is measured."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bidsapp.anatomy.corrections import confine, in_mask, merge_labels, relabel
from bidsapp.anatomy.segmentation import Segmentation, brain_mask, cavity, label_voxels
from bidsapp.dataset.corrections import read_correction
from bidsapp.dataset.scans import Scan
from bidsapp.imaging.grids.morphology import fill_holes
from bidsapp.imaging.grids.volume import Volume
from bidsapp.labels import OTHER_CSF
from bidsapp.models.posterior import Posterior
from bidsapp.outputs.originals import CORRECTED
from bidsapp.outputs.quantities import CORRECTED_MM3
from bidsapp.qc import corrections as judged
from bidsapp.qc.findings import Findings
from bidsapp.reports.layers import Layer, corrections_layer
from bidsapp.reports.panels import Panel, View, corrections_panel
from bidsapp.results import StepResult
from bidsapp.steps.conform import Conformed
from bidsapp.steps.coregister import Coregistered
from bidsapp.steps.segment import Segmented
from bidsapp.steps.strip import Stripped

UNCORRECTED = Findings({"corrected_mm3": 0})


@dataclass(frozen=True)
class Amended(StepResult):
    MEASURES = {"corrected_mm3": CORRECTED_MM3}

    posterior: Posterior
    #: If labels were corrected: all of them on the native grid, and where they differ from ours.
    segmentation: Segmentation | None = None
    changed: Volume | None = None

    @property
    def sidecar(self) -> dict[str, Any]:
        return {CORRECTED: {"Volume": round(self.changed.nonzero_mm3, 1)}} if self.changed else {}

    def panels(self, view: View) -> Iterator[Panel]:
        if self.changed:
            yield corrections_panel(view, self.changed)

    def layers(self) -> Iterator[Layer]:
        if self.changed:
            yield corrections_layer(self.changed)


def amend(
    scan: Scan,
    conformed: Conformed,
    stripped: Stripped,
    coregistered: Coregistered,
    segmented: Segmented,
) -> Amended:
    found, image = segmented.posterior, coregistered.reference
    supplied = stripped.mask if conformed.brain_mask else None
    posterior = confine(found, supplied) if supplied else found
    if (path := scan.correction) is None:
        return Amended(posterior, findings=UNCORRECTED)

    given = read_correction(path, image.grid)
    inside = None if stripped.lacks_skull[conformed.contrast] else cavity(found)
    drawn = label_voxels(found, stripped.mask or brain_mask(found, image.grid, inside))
    own, mask = drawn.structures, given.data > 0
    judged.require_same_head(path, given, own, image)
    if OTHER_CSF not in given.data:  # other tools leave the sulci empty
        mask |= drawn.mask.data
    labels = in_mask(given, supplied.data if supplied else fill_holes(mask))
    cut_off = given.like((labels.data == 0) & ~np.isin(given.data, (0, OTHER_CSF)))
    findings = judged.mask_findings(path.name, given.like(labels.data > given.data), cut_off)
    if not (changed := own.like(labels.data != own.data)).data.any():
        remark = f"{path.name} holds anatseg's own labels, and corrects nothing."
        return Amended(posterior, findings=UNCORRECTED + Findings(remarks=(remark,)) + findings)
    findings = judged.correction_findings(path.name, labels, own, changed) + findings
    merged = merge_labels(posterior, labels, changed)
    return Amended(merged, relabel(drawn, labels), changed, findings=findings)
