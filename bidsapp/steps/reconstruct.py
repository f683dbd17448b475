"""The cortical surfaces, their spheres, and the values at their vertices."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import nibabel as nb
import numpy as np

from bidsapp.anatomy.cortex import Hemisphere
from bidsapp.labels import DKT, SIDES, Label
from bidsapp.outputs import names
from bidsapp.outputs.derivatives import Surface, Surfaces
from bidsapp.outputs.gifti import label_gifti, mesh_gifti, shape_gifti
from bidsapp.outputs.quantities import Quantity
from bidsapp.qc import surfaces as judged
from bidsapp.qc.findings import Findings
from bidsapp.qc.plausibility import Case
from bidsapp.reports.cortex import mesh_panels
from bidsapp.reports.layers import Outlines, surface_outlines
from bidsapp.reports.panels import Panel, View
from bidsapp.results import StepResult
from bidsapp.steps.align import Aligned
from bidsapp.steps.conform import Conformed
from bidsapp.steps.measure import Measured
from bidsapp.steps.restore import Restored
from bidsapp.surfaces.hemisphere import Meshes, UnsoundError
from bidsapp.threads import side_by_side

CORTEX = Label(1, "cortex", "#cd3e4e")
THICKNESS = "Cortical thickness; 0 on the medial wall, and where the table says n/a"
Described = tuple[str, nb.GiftiImage, dict[str, str]]


def _meshes(one: Meshes) -> Iterator[Described]:
    for name, mesh, description, *kind in (
        ("white", one.white, "The border of white matter and cortex", "Anatomical", "GrayWhite"),
        ("pial", one.pial, "The outer border of the cortex", "Anatomical", "Pial"),
        (
            "midthickness",
            one.midthickness,
            "Halfway from white to pial",
            "Anatomical",
            "MidThickness",
        ),
        ("inflated", one.inflated, "The white surface, inflated", "Inflated"),
        ("sphere", one.sphere, "The white surface, mapped to a sphere", "Spherical"),
        (names.REGISTERED, one.registered, "The sphere, registered to fsaverage", "Spherical"),
    ):
        yield name, mesh_gifti(mesh, one.side, *kind), {"Description": description, "Units": "mm"}


def _values(one: Meshes) -> Iterator[Described]:
    shapes = [
        ("sulc", one.sulc, "How far a vertex rises in inflation; positive in sulci", "mm"),
        ("curv", one.curv, "Mean curvature of the white surface; positive in sulci", "1/mm"),
    ]
    # fMRIPrep would take a thickness of 0 everywhere for a brain without a cortex.
    if one.thickness_mm.any():
        on_average = {names.average_thickness(d): mm for d, mm in one.average_thickness.items()}
        shapes += [
            (n, mm, THICKNESS, "mm")
            for n, mm in {"thickness": one.thickness_mm, **on_average}.items()
        ]
    for name, values, description, unit in shapes:
        image = shape_gifti(values, one.side, name.rpartition("_")[2])
        yield name, image, {"Description": description, "Units": unit}
    image = label_gifti(one.dkt_numbers, one.side, "DKT", DKT)
    yield names.PARCELS, image, {"Description": "The DKT parcels; 0 on the medial wall"}
    # fMRIPrep would make this from the thickness, and lose the parcels that a lesion touches.
    image = label_gifti(np.sign(one.dkt_numbers), one.side, "cortex", [CORTEX])
    yield names.CORTEX_MASK, image, {"Description": "0 on the medial wall", "Type": "ROI"}


@dataclass(frozen=True)
class Reconstructed(StepResult):
    MEASURES = {
        "surface_defects": Quantity(
            "Handles of the white matter that were cut or filled, on both sides together",
            worse="high",
        ),
        "surface_missed": Quantity(
            "Share of the cortex that the white surface does not reach, on the worse side",
            worse="high",
        ),
        "fsaverage_correlation": Quantity(
            "Correlation of sulc with fsaverage's after registration, on the worse side"
        ),
    }

    #: Both, or none.
    hemispheres: Sequence[Meshes] = ()
    #: For the files' sidecars: the segmenter and the parcellator.
    sidecar: Mapping[str, Any] = field(default_factory=dict)

    @property
    def surfaces(self) -> Surfaces | None:
        files = (
            Surface(names.of_hemisphere(one.side, name), image, {**said, **self.sidecar})
            for one in self.hemispheres
            for name, image, said in (*_meshes(one), *_values(one))
        )
        return ((file.ending, file) for file in files) if self.hemispheres else None

    def panels(self, view: View) -> Iterator[Panel]:
        if self.hemispheres:
            yield from mesh_panels(self.hemispheres, view.mni_to_scan)

    def layers(self) -> Iterator[Outlines]:
        if self.hemispheres:
            yield surface_outlines(self.hemispheres)


def _sound_hemispheres(
    aligned: Aligned, restored: Restored, measured: Measured, densities: Sequence[str]
) -> list[Meshes]:
    # numba takes a while to import, which a run without surfaces is spared.
    from bidsapp.surfaces.fields import side_fields
    from bidsapp.surfaces.reconstruction import reconstruct_side
    from bidsapp.surfaces.soundness import check_soundness

    def of_side(one: Hemisphere) -> Meshes:
        means = np.array([measured.rows[p.name]["thickness_mm"] for p in one.side.parcels], float)
        table = one.ribbon, one.parcels_in(measured.dseg), means
        fields = side_fields(restored.posterior, one.side)
        return reconstruct_side(one.side, fields, *table, aligned.mni_to_scan, densities)

    for side in SIDES:
        if side not in (one.side for one in measured.hemispheres):
            raise UnsoundError(side, "has no cortex")
    left, right = side_by_side(of_side, measured.hemispheres)
    side_by_side(lambda pair: check_soundness(*pair), [(left, right), (right, left)])
    return [left, right]


def reconstruct(
    conformed: Conformed,
    aligned: Aligned,
    restored: Restored,
    measured: Measured,
    densities: Sequence[str],
) -> Reconstructed:
    try:
        both = _sound_hemispheres(aligned, restored, measured, densities)
    except UnsoundError as error:
        findings = Findings(
            dict.fromkeys(Reconstructed.MEASURES), flags=(judged.left_out(str(error)),)
        )
        return Reconstructed(findings=findings, succeeded=False)
    measures = {
        "surface_defects": sum(one.defects for one in both),
        "surface_missed": max(one.missed for one in both),
        "fsaverage_correlation": min(one.likeness for one in both),
    }
    is_infant = Case(conformed.contrast, restored.model.name, conformed.age_months).is_infant
    flags = tuple(judged.surface_flags(measures, measured.untrusted))
    findings = Findings(measures, remarks=(judged.INFANT_REMARK,) * is_infant, flags=flags)
    return Reconstructed(both, measured.sidecar, findings=findings)
