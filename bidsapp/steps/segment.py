"""The probabilities of the brain's structures, from all contrasts together."""

from dataclasses import dataclass

from bidsapp.models.choice import ModelChoice, ModelFile
from bidsapp.models.devices import Device
from bidsapp.models.file import load_model
from bidsapp.models.posterior import Posterior
from bidsapp.models.segmenter import run_segmenter
from bidsapp.qc.findings import Findings
from bidsapp.results import StepResult
from bidsapp.steps.align import Aligned
from bidsapp.steps.conform import Conformed
from bidsapp.steps.coregister import Coregistered


@dataclass(frozen=True)
class Segmented(StepResult):
    posterior: Posterior
    model: ModelFile
    #: The kind of device that the network ran on.
    device: str


def segment(
    conformed: Conformed,
    coregistered: Coregistered,
    aligned: Aligned,
    choice: ModelChoice,
    device: Device,
) -> Segmented:
    file, images = choice.segmenter(conformed.age_months), coregistered.images
    posterior = run_segmenter(
        load_model(file.path), images, conformed.reference.regions, aligned.mni_to_scan, device
    )
    sentence = f"The U-Net (model {file}) was given the {' and the '.join(images)}."
    return Segmented(posterior, file, device.place.type, findings=Findings(methods=(sentence,)))
