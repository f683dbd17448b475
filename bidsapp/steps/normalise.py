"""Non-linear registration of a scan to a template, driven by the structures and parcels of both."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bidsapp.anatomy.landmarks import group_shares, structure_overlap
from bidsapp.dataset.scans import Scan
from bidsapp.dataset.target_files import load_target
from bidsapp.dataset.targets import VOXEL_MM, Target, label_t1w
from bidsapp.dataset.templates import Template
from bidsapp.imaging.files.reading import read_values
from bidsapp.imaging.files.transform_files import write_warp
from bidsapp.imaging.grids.resample import as_tensor, resample, sample_at, transform_points
from bidsapp.imaging.grids.volume import Array, Volume, voxels_of
from bidsapp.imaging.registration.affine import correlation
from bidsapp.imaging.registration.demons import Schedule, register_both_ways
from bidsapp.imaging.registration.folds import jacobian
from bidsapp.imaging.registration.lesion import touched
from bidsapp.imaging.registration.warp import Warp
from bidsapp.labels import Side
from bidsapp.models.atlas import hindbrain
from bidsapp.models.choice import ModelChoice
from bidsapp.models.devices import Device
from bidsapp.models.posterior import Posterior
from bidsapp.outputs import names
from bidsapp.outputs.quantities import Quantity
from bidsapp.qc.findings import Findings
from bidsapp.qc.flags import normalisation_flags, template_flags
from bidsapp.reports.layers import Layer, template_layer
from bidsapp.reports.panels import Panel, View, normalisation_panel
from bidsapp.results import StepResult
from bidsapp.steps.align import Aligned
from bidsapp.steps.amend import Amended
from bidsapp.steps.conform import Conformed
from bidsapp.steps.coregister import Coregistered
from bidsapp.steps.lesions import Lesions
from bidsapp.steps.parcellate import Parcellated
from bidsapp.steps.segment import Segmented

# Loose enough for single gyri to meet.
GYRI = Schedule(
    iterations=(20, 20, 8),
    image_sigma=0,
    update_sigma=1.0,
    field_sigmas=(0.5, 0.5, 0.42),
    gain=1.35,
    momentum=0.6,
)


@dataclass(frozen=True)
class Normalised(StepResult):
    """If it succeeded, `files` are the transforms to the template and back."""

    MEASURES = {
        "template_overlap": Quantity(
            "Soft Dice of structures with the template's, after normalisation", watched=True
        ),
        "template_correlation": Quantity(
            "Correlation of intensities with the template, after normalisation"
        ),
        "folded_share": Quantity(
            "Share of the brain in which the normalisation folds", worse="high"
        ),
        "round_trip_mm": Quantity(
            "Mean error of a point sent to the template and back", "mm", worse="high"
        ),
    }

    template: Template
    warp: Warp
    #: The template's brain, white matter and ventricles, as `Target` has them.
    outlines: Array

    def panels(self, view: View) -> Iterable[Panel]:
        image = read_values(self.template.image)
        return [normalisation_panel(view, self.template.space.in_transforms, image, self.warp)]

    def layers(self) -> Iterable[Layer]:
        return [template_layer(self.template.space.in_transforms, self.outlines, self.warp)]


def register_to_target(
    posterior: Posterior,
    parcels: Mapping[Side, Posterior],
    image: Volume,
    mni_to_scan: Array,
    target: Target,
    device: Device,
    *excluded: Volume | None,
) -> tuple[Warp, dict[str, float]]:
    """The warp between template and scan, and how well they agree after it.

    `excluded` are masks in the scan's world that exert no force.
    """
    affine = mni_to_scan @ np.linalg.inv(target.mni_to_template)
    grid = target.image.grid
    fixed = as_tensor(target.channels) / 255
    moving = group_shares(posterior, parcels, grid.moved(affine))
    masks = [touched(mask, grid.moved(affine)) for mask in excluded if mask]
    unknown = as_tensor(np.any(masks, axis=0)) if masks else None
    field, inverse, warped = device.run(register_both_ways, fixed, moving, unknown, schedule=GYRI)
    warp = Warp(affine, grid, VOXEL_MM * field.numpy(), VOXEL_MM * inverse.numpy())

    brain = fixed.sum(dim=0) > 0.5
    points = transform_points(grid.affine, as_tensor(voxels_of(brain.numpy())))
    # The voxels of a 1 mm template lie between the field's own.
    between = points + VOXEL_MM / 4
    back = warp.to_template(warp.to_scan(between))
    coarse = resample(image, image.grid.at_resolution(VOXEL_MM))
    values = sample_at(coarse.like(coarse.data / coarse.data.mean()), warp.to_scan(points))
    template = as_tensor(target.image.data / target.image.data.mean())[brain]
    if unknown is not None and (known := unknown[brain] == 0).any():
        values, template = values[known], template[known]
    return warp, {
        "template_overlap": structure_overlap(fixed, warped),
        "template_correlation": abs(float(correlation(values, template))),
        "folded_share": float((jacobian(field, 1.0)[brain] <= 0).float().mean()),
        "round_trip_mm": float((back - between).norm(dim=1).mean()),
    }


def normalise(
    scan: Scan,
    conformed: Conformed,
    coregistered: Coregistered,
    aligned: Aligned,
    segmented: Segmented,
    amended: Amended,
    lesions: Lesions,
    parcellated: Parcellated,
    template: Template,
    choice: ModelChoice,
    cache: Path | None,
    device: Device,
    folder: Path,
) -> Normalised:
    """`cache` is a folder in which scans share the template's labels."""
    space, shipped = template.space.in_transforms, choice.shipped(conformed.age_months).path.stem
    target = load_target(template.image, shipped, cache or folder, device)
    posterior, image, affine = amended.posterior, coregistered.reference, aligned.mni_to_scan
    if shipped == "infant" and len(segmented.outlining) > 1:
        # A T2w moves an infant's borders by about 1 mm from where a T1w alone, and so the
        # template, has them. So the scan is labelled again, as the template was.
        posterior = label_t1w("infant", image, conformed.reference.regions, affine, device)
    excluded = [conformed.lesion, lesions.large]
    if aligned.lacks_cerebellum:
        excluded.append(Volume(hindbrain().data, affine @ hindbrain().affine))
    warp, measures = register_to_target(
        posterior, parcellated.sides, image, affine, target, device, *excluded
    )

    flags = template_flags(target.measures, space) or normalisation_flags(measures, space)
    remark = f"The template of {space} was labelled by the {target.model} model."
    remarks = (remark,) if "infant" in (target.model, shipped) else ()
    methods = ("The lesion that the U-Net found was excluded from it.",) if lesions.large else ()
    findings = Findings(measures, remarks=remarks, flags=tuple(flags), methods=methods)
    if flags:  # fMRIPrep would use the transforms unchecked
        return Normalised(template, warp, target.outlines, findings=findings, succeeded=False)
    ends = (coregistered.contrast, space), (space, coregistered.contrast)
    files = tuple(folder / scan.id.anat(names.transform(*end, ".h5")).name for end in ends)
    write_warp(warp, *files)
    return Normalised(template, warp, target.outlines, findings=findings, files=files)
