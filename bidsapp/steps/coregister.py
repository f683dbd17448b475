"""The other contrasts onto the reference. The stripper's regions look alike in all of them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bidsapp.contrasts import SECONDARY, measure_prefix, prefixed
from bidsapp.dataset.scans import Scan
from bidsapp.imaging.files.storage import intensity_step
from bidsapp.imaging.grids.resample import resample
from bidsapp.imaging.grids.volume import Array, Volume
from bidsapp.imaging.intensity.correction import fluid_to_white
from bidsapp.imaging.intensity.edges import find_edges
from bidsapp.imaging.registration.lesion import touched
from bidsapp.imaging.registration.rigid import register_alike, register_contrasts
from bidsapp.outputs import names
from bidsapp.outputs.derivatives import Image, Transform
from bidsapp.outputs.quantities import Quantity
from bidsapp.qc.findings import Findings, Measures
from bidsapp.qc.flags import MIN_EDGE_AGREEMENT, reason_to_reject
from bidsapp.reports.panels import Panel, View, coregistration_panel
from bidsapp.results import OutputSpace, StepResult
from bidsapp.steps.conform import Conformed
from bidsapp.steps.correct import Corrected
from bidsapp.steps.strip import Stripped


@dataclass(frozen=True)
class Coregistered(StepResult):
    MEASURES = {
        measure_prefix(contrast) + name: Quantity(meaning.format(contrast))
        for contrast in SECONDARY
        for name, meaning in (
            (
                "agreement",
                "How far the edges of the reference and the {} run parallel; near 0 for two people",
            ),
            (
                "in_place",
                "Share of the brain in which the {} fits best as it lies, if it agrees little",
            ),
            ("coverage", "Share of the brain that the {} covers"),
        )
    }

    #: By contrast, the reference first, and none that was rejected. Each keeps its own voxels,
    #: placed in the reference's world: nothing is interpolated yet.
    images: Mapping[str, Volume]
    #: For the others, what takes points of the reference to their own world.
    transforms: Mapping[str, Array]
    sidecars: Mapping[str, Mapping[str, Any]]

    @property
    def contrast(self) -> str:
        return next(iter(self.images))

    @property
    def reference(self) -> Volume:
        return self.images[self.contrast]

    @property
    def sources(self) -> list[str]:
        return [uri for contrast in self.images for uri in self.sidecars[contrast]["Sources"]]

    def as_output(self, contrast: str) -> Image:
        image, grid = self.images[contrast], self.reference.grid
        image = image if image.grid.matches(grid) else resample(image, grid)
        sidecar, step = self.sidecars[contrast], intensity_step(image.data)
        return Image(names.preproc(contrast), image, sidecar, step=step)

    @property
    def preproc(self) -> Image:
        return self.as_output(self.contrast)

    def images_in(self, space: OutputSpace) -> Iterator[Image]:
        return replace(self, images=space.images).output_images()

    def panels(self, view: View) -> Iterator[Panel]:
        for contrast in self.transforms:
            yield coregistration_panel(view, self.contrast, contrast, self.images[contrast])


def _declare_outputs(contrast: str) -> None:
    """Add the outputs of a contrast beside the reference, as `t2w_preproc` and `t2w2anat_xfm`."""

    def preproc(self: Coregistered) -> Image | None:
        return self.as_output(contrast) if contrast in self.transforms else None

    def transform(self: Coregistered) -> Transform | None:
        name = names.transform(contrast, self.contrast, ".txt")
        return Transform(name, self.transforms[contrast]) if contrast in self.transforms else None

    setattr(Coregistered, f"{contrast.lower()}_preproc", property(preproc))
    setattr(Coregistered, f"{contrast.lower()}2anat_xfm", property(transform))


for _contrast in SECONDARY:
    _declare_outputs(_contrast)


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
    edges = find_edges(fixed, moved, brain)
    agreement = edges.agreement()
    measures = {"agreement": agreement, "coverage": coverage}
    if agreement < MIN_EDGE_AGREEMENT:
        measures["in_place"] = edges.in_place()
    return moved, transform, measures


def coregister(
    scan: Scan, conformed: Conformed, stripped: Stripped, corrected: Corrected
) -> Coregistered:
    """An image that does not match the reference, or does not cover its brain, is rejected."""
    reference, *others = corrected.images
    images, transforms, findings = {reference: corrected.images[reference]}, {}, Findings()
    for contrast in others:
        moved, transform, measures = _register(conformed, corrected, contrast)
        findings += Findings(prefixed(contrast, measures))
        if reason := reason_to_reject(measures):
            remark = f"The network saw the {reference} alone, and no {contrast} was written"
            findings += Findings(remarks=(f"{remark}: {reason}.",))
            continue
        images[contrast], transforms[contrast] = moved, transform
        aligned = f"The {contrast} was rigidly aligned to the {reference} by mutual information."
        # In the reference's ventricles: in a FLAIR, the stripper may take bright plaques for them.
        fluid = {"fluid_to_white": fluid_to_white(moved, conformed.reference.regions)}
        findings += Findings(
            prefixed(contrast, {**corrected.measures[contrast], **fluid}),
            methods=(*conformed.images[contrast].methods(contrast), aligned),
        )
    sidecars = {
        contrast: {
            "SkullStripped": stripped.lacks_skull[contrast],
            "Sources": [*map(scan.uri, one.files)],
        }
        for contrast, one in conformed.images.items()
    }
    return Coregistered(images, transforms, sidecars, findings=findings)
