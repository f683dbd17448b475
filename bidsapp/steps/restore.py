"""From the probabilities in MNI space to the brain mask and the labels on the native grid."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from bidsapp.anatomy.quality import measure_segmentation
from bidsapp.anatomy.segmentation import Segmentation, brain_mask, cavity, label_voxels
from bidsapp.anatomy.volumes import volumes_mm3
from bidsapp.imaging.grids.volume import Volume
from bidsapp.labels import HINDBRAIN
from bidsapp.models.choice import ModelFile
from bidsapp.models.posterior import Posterior
from bidsapp.outputs import names
from bidsapp.outputs.derivatives import Image
from bidsapp.outputs.quantities import Quantity, for_each_contrast
from bidsapp.qc.findings import Findings, Measures
from bidsapp.results import OutputSpace, StepResult
from bidsapp.steps.align import Aligned
from bidsapp.steps.amend import Amended
from bidsapp.steps.conform import Conformed
from bidsapp.steps.coregister import Coregistered
from bidsapp.steps.segment import Segmented
from bidsapp.steps.strip import Stripped
from bidsapp.threads import both


@dataclass(frozen=True)
class Restored(StepResult):
    """The shipped segmenter's labels, on which the mask, the cortex and the flags rest."""

    MEASURES = for_each_contrast(
        cnr=Quantity(
            "Contrast-to-noise ratio of grey and white matter; higher is better", watched=True
        ),
        cjv=Quantity(
            "Coefficient of joint variation of grey and white matter; lower is better",
            worse="high",
            watched=True,
        ),
        snr_total=Quantity("Signal-to-noise ratio, the mean over the three tissues", watched=True),
        snr_gm=Quantity("Signal-to-noise ratio in grey matter"),
        snr_wm=Quantity("Signal-to-noise ratio in white matter"),
        snr_csf=Quantity("Signal-to-noise ratio in CSF"),
    ) | {
        "confidence": Quantity(
            "The Dice that the network expects of its own labels, averaged over structures",
            watched=True,
        ),
        "network_agreement": Quantity(
            "Dice of the brain tissue found by the stripper and by the segmenter"
        ),
        "mask_to_brain": Quantity("Volume of the brain mask over that of grey and white matter"),
    }

    segmentation: Segmentation
    posterior: Posterior
    #: All that lies inside the skull, on the model's grid.
    cavity: Volume
    model: ModelFile
    volumes: Measures
    #: What the sidecars of its labels say of their origin.
    sidecar: Mapping[str, Any]
    drew_mask: bool

    @property
    def mask(self) -> Image:
        mask, sidecar = self.segmentation.mask, {"Type": "Brain", **self.sidecar}
        return Image(names.MASK, mask, sidecar, is_sealed=self.drew_mask)

    def images_in(self, space: OutputSpace) -> Iterator[Image]:
        return replace(self, segmentation=space.segmentation).output_images()


def restore(
    conformed: Conformed,
    stripped: Stripped,
    coregistered: Coregistered,
    aligned: Aligned,
    segmented: Segmented,
    amended: Amended,
) -> Restored:
    posterior, regions = amended.posterior, conformed.reference.regions
    has_skull = not stripped.lacks_skull[conformed.contrast]
    inside = cavity(posterior)
    # Within a supplied mask, the labels are the network's up to the last voxel.
    segmentation = amended.segmentation or label_voxels(
        segmented.posterior,
        stripped.mask
        or brain_mask(posterior, coregistered.reference.grid, inside if has_skull else None),
    )
    absent = HINDBRAIN if aligned.lacks_cerebellum else ()
    volumes, measures = both(
        lambda: volumes_mm3(
            segmentation, posterior.classes, inside.nonzero_mm3 if has_skull else None
        ),
        lambda: measure_segmentation(segmentation, posterior, regions, coregistered.images, absent),
    )
    origin = segmented.model, volumes, {"Model": segmented.model.in_sidecars, **amended.sidecar}
    drew_mask, findings = not conformed.brain_mask, Findings(measures)
    return Restored(segmentation, posterior, inside, *origin, drew_mask, findings=findings)
