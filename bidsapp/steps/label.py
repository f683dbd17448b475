"""The labels that are published: the shipped segmenter's, or a custom model's within its mask."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from bidsapp.anatomy.quality import measure_custom_labels
from bidsapp.anatomy.segmentation import Segmentation, brain_mask, label_voxels
from bidsapp.anatomy.volumes import custom_volumes_mm3
from bidsapp.labels import TISSUES, Label, labels_of
from bidsapp.models.choice import ModelFile
from bidsapp.models.custom import label_brain, view_brain
from bidsapp.models.devices import Device
from bidsapp.models.file import load_model, require_contrasts
from bidsapp.models.posterior import Posterior
from bidsapp.outputs import names
from bidsapp.outputs.derivatives import Image, Images
from bidsapp.outputs.originals import CORRECTED
from bidsapp.outputs.quantities import Quantity
from bidsapp.qc.findings import Findings
from bidsapp.reports.layers import Layer, labels_layer
from bidsapp.reports.panels import Panel, View, labels_panel
from bidsapp.results import OutputSpace, StepResult
from bidsapp.steps.align import Aligned
from bidsapp.steps.conform import Conformed
from bidsapp.steps.coregister import Coregistered
from bidsapp.steps.examine import Examined
from bidsapp.steps.restore import Restored
from bidsapp.steps.strip import Stripped

MODULATED = (
    "The probability of grey matter times the Jacobian of the whole transform, affine included: "
    "its sum times a voxel's volume is the native volume of grey matter"
)
MODULATED_STEP = 1 / 128
NOT_CORRECTED = (
    "The correction reaches the mask, the cortex and the normalisation, but not the labels of "
    "your own model or their volumes."
)


@dataclass(frozen=True)
class Labelled(StepResult):
    MEASURES = {
        "model_confidence": Quantity(
            "The Dice that a model of own labels expects of them, on average"
        ),
        "model_agreement": Quantity(
            "Share of its grey, or white, matter that the shipped model also calls so"
        ),
        "labels_found": Quantity("Share of a model's own labels that it found in the scan"),
    }

    segmentation: Segmentation
    posterior: Posterior
    model: ModelFile
    sidecar: Mapping[str, Any]
    #: False for a custom model whose labels do not sum to the three tissues.
    has_tissues: bool = True

    @property
    def labels(self) -> list[Label]:
        return labels_of(self.posterior.classes)

    @property
    def structures(self) -> Image:
        name = names.structures(self.model.name if self.model.is_custom else None)
        dseg, is_own = self.segmentation.structures, CORRECTED not in self.sidecar
        return Image(name, dseg, self.sidecar, self.labels, is_sealed=is_own)

    @property
    def tissues(self) -> Image | None:
        dseg, labels = self.segmentation.tissues, [*TISSUES.values()]
        return Image(names.TISSUES, dseg, self.sidecar, labels) if self.has_tissues else None

    @property
    def probabilities(self) -> Images:
        for tissue in TISSUES if self.has_tissues else ():
            shares = self.segmentation.probability(tissue)
            yield tissue, Image(names.probseg(tissue), shares, self.sidecar)

    def images_in(self, space: OutputSpace) -> Iterator[Image]:
        there = space.segmentation
        if self.posterior.custom:
            there = label_voxels(self.posterior, there.mask, space.warp.to_scan)
        yield from replace(self, segmentation=there).output_images()
        if self.has_tissues:
            grey = space.warp.modulate(there.probability("GM"))
            sidecar = {"Description": MODULATED, **self.sidecar}
            yield Image(names.MODULATED, grey, sidecar, step=MODULATED_STEP)

    def panels(self, view: View) -> Iterator[Panel]:
        if tissues := self.tissues:
            caption = "Grey matter should follow the cortex and the deep nuclei."
            yield labels_panel(view, "Tissues", caption, tissues.volume, tissues.labels, 0.38)
        caption = "Each structure should keep to its own borders, on both sides."
        yield labels_panel(view, "Structures", caption, self.structures.volume, self.labels, 0.5)

    def layers(self) -> Iterator[Layer]:
        volumes = self.findings.volumes
        if tissues := self.tissues:
            yield labels_layer("Tissues", tissues.volume, tissues.labels, volumes)
        own = {**volumes, **{name.removeprefix("label-"): mm3 for name, mm3 in volumes.items()}}
        yield labels_layer("Structures", self.structures.volume, self.labels, own)


def label(restored: Restored, examined: Examined) -> Labelled:
    parts = restored.segmentation, restored.posterior, restored.model, restored.sidecar
    return Labelled(*parts, findings=Findings(volumes=examined.volumes))


def label_with_custom_model(
    conformed: Conformed,
    stripped: Stripped,
    coregistered: Coregistered,
    aligned: Aligned,
    restored: Restored,
    examined: Examined,
    file: ModelFile,
    device: Device,
) -> Labelled:
    model, shipped = load_model(file.path), restored.segmentation
    require_contrasts(model.spec, coregistered.images, conformed.reference.files[0])
    # Every such model has learnt with the whole rim, which counts in its scaling of the images.
    seen = stripped.mask or brain_mask(restored.posterior, shipped.mask.grid)
    brain = view_brain(model, coregistered.images, seen, aligned.whole_to_scan)
    posterior = label_brain(model, brain, device)
    segmentation = label_voxels(posterior, shipped.mask)
    findings = Findings(
        measure_custom_labels(segmentation, posterior, shipped),
        custom_volumes_mm3(model.spec, segmentation, examined.volumes),
        remarks=(NOT_CORRECTED,) * (CORRECTED in restored.sidecar),
        methods=(f"The labels are those of the model {file}.",),
    )
    has_tissues = bool(model.spec.custom and model.spec.custom.tissues)
    sidecar = {"Model": file.in_sidecars}
    return Labelled(segmentation, posterior, file, sidecar, has_tissues, findings=findings)
