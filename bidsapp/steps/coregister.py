"""The other contrasts onto the reference. The stripper's regions look alike in all of them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from bidsapp.contrasts import measure_prefix
from bidsapp.imaging.edges import edge_agreement
from bidsapp.imaging.lesion import touched
from bidsapp.imaging.rigid import register_alike, register_contrasts
from bidsapp.imaging.transform_files import write_affine
from bidsapp.imaging.volume import Array, Volume
from bidsapp.outputs import names
from bidsapp.qc.findings import Findings, Measures, prefixed
from bidsapp.qc.flags import reason_to_reject
from bidsapp.reports.panels import Panel, View, coregistration_panel
from bidsapp.steps.conform import Conformed
from bidsapp.steps.correct import Corrected
from bidsapp.steps.result import Destination, StepResult


@dataclass(frozen=True)
class Preprocessed(StepResult):
    #: By contrast, the reference first, and none that was rejected. Each keeps its own voxels,
    #: placed in the reference's world: nothing is interpolated yet.
    images: Mapping[str, Volume]
    #: For the others, what takes points of the reference to their own world.
    transforms: Mapping[str, Array]

    @property
    def contrast(self) -> str:
        return next(iter(self.images))

    @property
    def reference(self) -> Volume:
        return self.images[self.contrast]

    def export(self, to: Destination) -> None:
        if to.warp is None:
            for contrast, transform in self.transforms.items():
                name = names.transform(contrast, self.contrast, ".txt")
                write_affine(transform, to.writer.path(name))

    def panels(self, view: View) -> Iterator[Panel]:
        for contrast in self.transforms:
            yield coregistration_panel(view, self.contrast, contrast, self.images[contrast])


def _register(
    conformed: Conformed, corrected: Corrected, contrast: str
) -> tuple[Volume, Array, Measures]:
    fixed, moving = corrected.images[conformed.contrast], corrected.images[contrast]
    regions = conformed.reference.regions
    brain = regions.cavity
    if conformed.lesion is not None:
        brain = brain.like(brain.data & ~touched(conformed.lesion, brain.grid))
    initial, _ = register_alike(regions.pseudo_t1w, conformed.images[contrast].regions.pseudo_t1w)
    transform, coverage = register_contrasts(fixed, moving, brain, initial)
    moved = Volume(moving.data, np.linalg.inv(transform) @ moving.affine)
    measures = {"agreement": edge_agreement(fixed, moved, brain), "coverage": coverage}
    return moved, transform, measures


def coregister(conformed: Conformed, corrected: Corrected) -> Preprocessed:
    """An image that does not match the reference, or does not cover its brain, is rejected."""
    reference, *others = corrected.images
    images, transforms, findings = {reference: corrected.images[reference]}, {}, Findings()
    for contrast in others:
        moved, transform, measures = _register(conformed, corrected, contrast)
        prefix = measure_prefix(contrast)
        findings += Findings(prefixed(prefix, measures))
        if reason := reason_to_reject(measures):
            remark = f"The network saw the {reference} alone, and no {contrast} was written"
            findings += Findings(remarks=(f"{remark}: {reason}.",))
            continue
        images[contrast], transforms[contrast] = moved, transform
        aligned = f"The {contrast} was rigidly aligned to the {reference} by mutual information."
        findings += Findings(
            prefixed(prefix, corrected.measures[contrast]),
            methods=(*conformed.images[contrast].methods(contrast), aligned),
        )
    return Preprocessed(images, transforms, findings=findings)
