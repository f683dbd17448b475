"""The cortex in parcels on the native grid, with their volume, thickness and area."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bidsapp.anatomy.cortex import Hemisphere, label_cortex
from bidsapp.anatomy.morphometry import parcels_with_lesions, tabulate
from bidsapp.anatomy.parcel_table import INDICES, Morphometry
from bidsapp.imaging.grids.resample import resample_labels
from bidsapp.imaging.grids.volume import Volume
from bidsapp.labels import PARCEL_LABELS, Label, labels_of
from bidsapp.outputs import names
from bidsapp.outputs.derivatives import Image, Table
from bidsapp.outputs.morphometry import COLUMNS
from bidsapp.outputs.quantities import Quantity
from bidsapp.qc import cortex
from bidsapp.qc.findings import Findings
from bidsapp.qc.plausibility import Case
from bidsapp.qc.signs import MISSING
from bidsapp.reports.cortex import parcels_panel, rendered_panels
from bidsapp.reports.layers import Layer, parcels_layer, thickness_layer
from bidsapp.reports.panels import Panel, View
from bidsapp.results import OutputSpace, StepResult
from bidsapp.steps.conform import Conformed
from bidsapp.steps.coregister import Coregistered
from bidsapp.steps.examine import Examined
from bidsapp.steps.lesions import Lesions
from bidsapp.steps.parcellate import Parcellated
from bidsapp.steps.restore import Restored
from bidsapp.steps.segment import Segmented
from bidsapp.steps.trace import Traced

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
    MEASURES = {
        "parcel_confidence": Quantity(
            "Mean probability of the parcels that were chosen, on the less sure side"
        )
    }

    hemispheres: Sequence[Hemisphere]
    dseg: Volume
    thickness_mm: Volume
    rows: Morphometry
    #: The parcels that get no thickness, by name.
    untrusted: Sequence[str]
    #: All that `dseg` may hold.
    labels: Sequence[Label]
    #: For the images' sidecars: the segmenter and the parcellator.
    sidecar: Mapping[str, Any]
    #: False where a custom model's labels have the name of `dseg`.
    is_published: bool

    @property
    def parcels(self) -> Image | None:
        dseg = Image(names.PARCELS, self.dseg, self.sidecar, self.labels)
        return dseg if self.is_published else None

    @property
    def thickness(self) -> Image:
        return Image(names.THICKNESS, self.thickness_mm, {**THICKNESS_SIDECAR, **self.sidecar})

    @property
    def morphometry(self) -> Table:
        return Table(names.MORPHOMETRY, names.CORTEX, COLUMNS, self.rows, INDICES)

    def images_in(self, space: OutputSpace) -> Iterator[Image]:
        structures = space.segmentation.structures
        dseg, thickness = label_cortex(self.hemispheres, structures, space.warp.to_scan)
        _round_and_clear(thickness, dseg, self.untrusted)
        return replace(self, dseg=dseg, thickness_mm=thickness).output_images()

    def panels(self, view: View) -> Iterator[Panel]:
        yield parcels_panel(view, self.dseg)
        if not view.has_meshes:
            yield from rendered_panels(
                self.hemispheres, self.dseg, view.mni_to_scan, self.untrusted
            )

    def layers(self) -> Iterator[Layer]:
        yield parcels_layer(self.dseg, self.rows)
        if len(self.untrusted) < len(PARCEL_LABELS):
            yield thickness_layer(self.thickness_mm)


def measure(
    conformed: Conformed,
    coregistered: Coregistered,
    segmented: Segmented,
    restored: Restored,
    examined: Examined,
    lesions: Lesions,
    parcellated: Parcellated,
    traced: Traced,
    is_published: bool,
) -> Measured:
    hemispheres = traced.hemispheres
    dseg, thickness = label_cortex(hemispheres, restored.segmentation.structures)

    case = Case(coregistered.contrast, restored.model.name, conformed.age_months)
    remarks = [cortex.INFANT_REMARK] * case.is_infant + [NAME_TAKEN] * (not is_published)
    supplied = conformed.lesion
    if supplied and segmented.plaques:
        supplied = supplied.like(supplied.data & ~segmented.plaques.data)
    outlines = [supplied, lesions.outlines.other if lesions.outlines else None]
    if missing := examined.places.get(MISSING):
        outlines.append(resample_labels(missing, dseg.grid))
    if reason := cortex.reason_for_no_thickness(examined.detail, restored.findings.measures, case):
        untrusted = [label.name for label in PARCEL_LABELS]
        remarks.append(reason)
    elif untrusted := parcels_with_lesions(dseg, filter(None, outlines)):
        remarks.append(cortex.touched_remark(untrusted, bool(missing)))

    _round_and_clear(thickness, dseg, untrusted)
    rows = tabulate(hemispheres, dseg, untrusted)
    confidence = min((one.confidence for one in hemispheres), default=None)
    flags = cortex.cortex_flags(rows, parcellated.usual_shares, confidence, case)
    labels = labels_of(restored.posterior.classes)
    divided = [one.side.cortex for one in hemispheres]
    return Measured(
        hemispheres,
        dseg,
        thickness,
        rows,
        untrusted,
        [*(label for label in labels if label.code not in divided), *PARCEL_LABELS],
        {**restored.sidecar, "Parcellator": parcellated.model.in_sidecars},
        is_published,
        findings=Findings(
            {"parcel_confidence": confidence}, remarks=tuple(remarks), flags=tuple(flags)
        ),
    )
