"""The probabilities of the parcels, from the segmentation alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from bidsapp.files import sha256
from bidsapp.installed import PARCELLATOR, shipped_model
from bidsapp.labels import Side
from bidsapp.models.choice import ModelFile
from bidsapp.models.devices import Device
from bidsapp.models.file import load_model
from bidsapp.models.parcellator import parcellate_sides, usual_shares
from bidsapp.models.posterior import Posterior
from bidsapp.qc.findings import Findings
from bidsapp.results import StepResult
from bidsapp.steps.align import Aligned
from bidsapp.steps.amend import Amended


@dataclass(frozen=True)
class Parcellated(StepResult):
    #: For each side that has a cortex, the probabilities of its parcels.
    sides: Mapping[Side, Posterior]
    #: The share of a hemisphere's cortex that each of `PARCELS` usually has.
    usual_shares: Sequence[float]
    model: ModelFile


def parcellate(aligned: Aligned, amended: Amended, device: Device) -> Parcellated:
    model = load_model(path := shipped_model(PARCELLATOR))
    sides = parcellate_sides(model, amended.posterior, aligned.mni_to_scan, device)
    file = ModelFile(path, model.spec.name, sha256(path), is_custom=False)
    findings = Findings(methods=(f"The parcels are those of the model {file}.",))
    return Parcellated(sides, usual_shares(model), file, findings=findings)
