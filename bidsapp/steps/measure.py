"""The cortex in parcels on the native grid, with their volume, thickness and area."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bidsapp.imaging.volume import Volume
from bidsapp.labels import PARCEL_LABELS, Label
from bidsapp.models.choice import ModelFile
from bidsapp.models.cortex import Hemisphere, label_cortex, measure_hemisphere
from bidsapp.outputs import names
from bidsapp.outputs.morphometry import Morphometry, write_morphometry
from bidsapp.qc import cortex
from bidsapp.qc.findings import Findings
from bidsapp.qc.morphometry import tabulate
from bidsapp.qc.plausibility import Case
from bidsapp.reports.cortex import parcels_panel, rendered_panels
from bidsapp.reports.layers import Layer, parcels_layer, thickness_layer
from bidsapp.reports.panels import Panel, View
from bidsapp.steps.conform import Conformed
from bidsapp.steps.coregister import Preprocessed
from bidsapp.steps.inputs import ScanInputs
from bidsapp.steps.lesions import Lesioned
from bidsapp.steps.parcellate import Parcellated
from bidsapp.steps.restore import Labelled
from bidsapp.steps.result import Destination, StepResult
from bidsapp.threads import side_by_side

THICKNESS_SIDECAR = {
    "Description": "Cortical thickness; 0 outside the cortex, and where the table says n/a",
    "Units": "mm",
}
# The image holds whole multiples of this, which compress well.
THICKNESS_STEP_MM = 1 / 128
NAME_TAKEN = (
    "Your model is named DKT, so the DKT dseg holds its labels, and anatseg's own is left out. "
    "The table of parcels and the thickness are still of anatseg's."
)


def _round_and_clear(thickness: Volume, dseg: Volume, untrusted: Sequence[str]) -> None:
    """To steps, and to 0 in the parcels that are not trusted. In place: a fine grid is large."""
    codes = [label.code for label in PARCEL_LABELS if label.name in untrusted]
    measured = thickness.data > 0
    mm = np.rint(thickness.data[measured] / THICKNESS_STEP_MM) * THICKNESS_STEP_MM
    thickness.data[measured] = mm * ~np.isin(dseg.data[measured], codes)


@dataclass(frozen=True)
class Measured(StepResult):
    hemispheres: Sequence[Hemisphere]
    dseg: Volume
    thickness: Volume
    morphometry: Morphometry
    #: The parcels that get no thickness, by name.
    untrusted: Sequence[str]
    #: All that `dseg` may hold.
    labels: Sequence[Label]
    segmenter: ModelFile
    parcellator: ModelFile
    #: False where a custom model's labels have the name of `dseg`.
    is_published: bool

    def export(self, to: Destination) -> None:
        dseg, thickness = self.dseg, self.thickness
        if to.warp:
            structures = to.segmentation.structures
            dseg, thickness = label_cortex(self.hemispheres, structures, to.warp.to_scan)
            _round_and_clear(thickness, dseg, self.untrusted)
        else:
            paths = (to.writer.path(names.MORPHOMETRY, ending) for ending in (".tsv", ".json"))
            write_morphometry(self.morphometry, *paths)
        sidecar = to.made_by(self.segmenter) | {"Parcellator": self.parcellator.in_sidecars}
        to.writer.image(names.THICKNESS, thickness, THICKNESS_SIDECAR | sidecar)
        if self.is_published:
            to.writer.labels(names.PARCELS, dseg, self.labels, sidecar)

    def panels(self, view: View) -> Iterator[Panel]:
        yield parcels_panel(view, self.dseg)
        yield from rendered_panels(self.hemispheres, self.dseg, view.mni_to_scan, self.untrusted)

    def layers(self) -> Iterator[Layer]:
        yield parcels_layer(self.dseg, self.morphometry)
        if len(self.untrusted) < len(PARCEL_LABELS):
            yield thickness_layer(self.thickness)


def measure(
    inputs: ScanInputs,
    conformed: Conformed,
    preprocessed: Preprocessed,
    restored: Labelled,
    lesioned: Lesioned,
    parcellated: Parcellated,
    is_published: bool,
) -> Measured:
    sides = parcellated.sides
    found = side_by_side(lambda side: measure_hemisphere(side, *sides[side]), [*sides])
    hemispheres = [*filter(None, found)]
    dseg, thickness = label_cortex(hemispheres, restored.segmentation.structures)

    case = Case(preprocessed.contrast, restored.model.name, inputs.age_months)
    remarks = [cortex.INFANT_REMARK] * case.is_infant + [NAME_TAKEN] * (not is_published)
    images = preprocessed.images.values()
    lesions = [conformed.lesion, lesioned.outlines.other if lesioned.outlines else None]
    if reason := cortex.reason_for_no_thickness(images, restored.findings.measures, case):
        untrusted = [label.name for label in PARCEL_LABELS]
        remarks.append(reason)
    elif untrusted := cortex.parcels_with_lesions(dseg, filter(None, lesions)):
        remarks.append(cortex.lesion_remark(untrusted))

    _round_and_clear(thickness, dseg, untrusted)
    rows = tabulate(hemispheres, dseg, untrusted)
    confidence = min((one.confidence for one in hemispheres), default=None)
    flags = cortex.cortex_flags(rows, parcellated.usual_shares, confidence, case)
    divided = [one.side.cortex for one in hemispheres]
    return Measured(
        hemispheres,
        dseg,
        thickness,
        rows,
        untrusted,
        [*(label for label in restored.labels if label.code not in divided), *PARCEL_LABELS],
        restored.model,
        parcellated.model,
        is_published,
        findings=Findings(
            {"parcel_confidence": confidence}, remarks=tuple(remarks), flags=tuple(flags)
        ),
    )
