"""From the probabilities in MNI space to the brain mask and the labels on the native grid."""

from collections.abc import Iterator
from dataclasses import dataclass

from bidsapp.labels import HINDBRAIN, TISSUES, Label, labels_of
from bidsapp.models.choice import ModelFile
from bidsapp.models.posterior import Posterior
from bidsapp.models.segmentation import Segmentation, brain_mask, label_voxels
from bidsapp.outputs import names
from bidsapp.qc.findings import Findings, Measures
from bidsapp.qc.measures import measure_segmentation
from bidsapp.qc.volumes import volumes_mm3
from bidsapp.reports.layers import Layer, labels_layer
from bidsapp.reports.panels import Panel, View, labels_panel
from bidsapp.steps.align import Aligned
from bidsapp.steps.conform import Conformed
from bidsapp.steps.coregister import Preprocessed
from bidsapp.steps.result import Destination, StepResult
from bidsapp.steps.segment import Segmented
from bidsapp.steps.strip import Stripped
from bidsapp.threads import both


@dataclass(frozen=True)
class Labelled(StepResult):
    """A model's labels on the native grid. On any other, they are drawn anew from `posterior`."""

    segmentation: Segmentation
    posterior: Posterior
    model: ModelFile
    volumes: Measures
    #: False for a custom model whose labels do not sum to the three tissues.
    has_tissues: bool = True
    #: False where a custom model's labels take their place in the outputs.
    is_published: bool = True

    @property
    def labels(self) -> list[Label]:
        return labels_of(self.posterior.classes)

    @property
    def dseg_name(self) -> str:
        return names.structures(self.model.name if self.model.is_custom else None)

    def export(self, to: Destination) -> None:
        if not self.is_published:
            return
        sidecar, there = to.made_by(self.model), self.segmentation
        if to.warp and self.posterior.custom:
            there = label_voxels(self.posterior, to.mask, to.warp.to_scan)
        elif to.warp:
            there = to.segmentation
        to.writer.labels(self.dseg_name, there.structures, self.labels, sidecar)
        if self.has_tissues:
            to.writer.labels(names.TISSUES, there.tissues, TISSUES.values(), sidecar)
            for tissue in TISSUES:
                to.writer.image(names.probseg(tissue), there.probability(tissue), sidecar)

    def panels(self, view: View) -> Iterator[Panel]:
        if not self.is_published:
            return
        tissues, structures = self.segmentation.tissues, self.segmentation.structures
        if self.has_tissues:
            caption = "Grey matter should follow the cortex and the deep nuclei."
            yield labels_panel(view, "Tissues", caption, tissues, [*TISSUES.values()], 0.38)
        caption = "Each structure should keep to its own borders, on both sides."
        yield labels_panel(view, "Structures", caption, structures, self.labels, 0.5)

    def layers(self) -> Iterator[Layer]:
        if not self.is_published:
            return
        found, volumes = self.segmentation, self.volumes
        if self.has_tissues:
            yield labels_layer("Tissues", found.tissues, [*TISSUES.values()], volumes)
        own = {**volumes, **{name.removeprefix("label-"): mm3 for name, mm3 in volumes.items()}}
        yield labels_layer("Structures", found.structures, self.labels, own)


def restore(
    conformed: Conformed,
    stripped: Stripped,
    preprocessed: Preprocessed,
    aligned: Aligned,
    segmented: Segmented,
    is_published: bool,
) -> Labelled:
    posterior, regions = segmented.posterior, conformed.reference.regions
    mask = stripped.mask or brain_mask(posterior, preprocessed.reference.grid)
    segmentation = label_voxels(posterior, mask)
    absent = HINDBRAIN if aligned.lacks_cerebellum else ()
    volumes, measures = both(
        lambda: volumes_mm3(segmentation, posterior, stripped.lacks_skull[conformed.contrast]),
        lambda: measure_segmentation(segmentation, posterior, regions, preprocessed.images, absent),
    )
    findings = Findings(measures, volumes if is_published else {})
    return Labelled(
        segmentation,
        posterior,
        segmented.model,
        volumes,
        is_published=is_published,
        findings=findings,
    )
