"""The probabilities of the brain's structures, from all contrasts together."""

from collections.abc import Sequence
from dataclasses import dataclass

from bidsapp.anatomy.plaques import fill_plaques, plaques_in
from bidsapp.imaging.grids.volume import Volume
from bidsapp.models.choice import ModelChoice, ModelFile
from bidsapp.models.devices import Device, bits_on
from bidsapp.models.file import load_model
from bidsapp.models.posterior import Posterior
from bidsapp.models.segmenter import assisting, outlining, run_segmenter
from bidsapp.outputs.quantities import Quantity
from bidsapp.qc.findings import Findings
from bidsapp.results import StepResult
from bidsapp.steps.align import Aligned
from bidsapp.steps.conform import Conformed
from bidsapp.steps.coregister import Coregistered


@dataclass(frozen=True)
class Segmented(StepResult):
    MEASURES = {"precision_bits": Quantity("Of the network's numbers: 32, or 16 for bfloat16")}

    posterior: Posterior
    model: ModelFile
    #: The kind of device that the network ran on.
    device: str
    #: The contrasts that drew the healthy anatomy.
    outlining: Sequence[str]
    #: The pieces of a supplied lesion mask that are lesions of the white matter, on its grid.
    plaques: Volume | None

    @property
    def precision(self) -> str:
        return "float32" if self.findings.measures["precision_bits"] == 32 else "bfloat16"


def segment(
    conformed: Conformed,
    coregistered: Coregistered,
    aligned: Aligned,
    choice: ModelChoice,
    device: Device,
) -> Segmented:
    file, images = choice.segmenter(conformed.age_months), coregistered.images
    model, regions = load_model(file.path), conformed.reference.regions
    posterior = run_segmenter(model, images, regions, aligned.mni_to_scan, device)
    drawing = outlining(model.spec, images)
    sentence = f"The U-Net (model {file}) was given the {' and the '.join(drawing)}"
    if others := assisting(model.spec, images):
        sentence += f", and for the lesions also the {' and the '.join(others)}"
    remarks = [
        f"The model {file.name} takes no {c}." for c in images if c not in model.spec.contrasts
    ]
    if plaques := plaques_in(conformed.lesion, posterior):
        posterior = fill_plaques(posterior, plaques)
        remarks.append(
            f"Of the supplied lesions, {plaques.nonzero_mm3 / 1000:.1f} ml lie in white matter: "
            "they are labelled so, and count in WM-hypointensities."
        )
    bits = device.infer(bits_on)
    findings = Findings({"precision_bits": bits}, remarks=tuple(remarks), methods=(f"{sentence}.",))
    return Segmented(posterior, file, device.place.type, drawing, plaques, findings=findings)
