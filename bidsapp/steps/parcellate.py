"""The probabilities of the parcels, from the segmentation alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import torch

from bidsapp.files import sha256
from bidsapp.installed import PARCELLATOR, shipped_model
from bidsapp.labels import SIDES, Side
from bidsapp.models.choice import ModelFile
from bidsapp.models.file import load_model
from bidsapp.models.parcellator import run_parcellator, usual_shares
from bidsapp.models.posterior import Posterior
from bidsapp.qc.findings import Findings
from bidsapp.steps.align import Aligned
from bidsapp.steps.result import StepResult
from bidsapp.steps.segment import Segmented


@dataclass(frozen=True)
class Parcellated(StepResult):
    #: For each side that has a cortex.
    posteriors: Mapping[Side, Posterior]
    #: Of `PARCELS` in a hemisphere's cortex.
    usual_shares: Sequence[float]
    model: ModelFile


def parcellate(aligned: Aligned, segmented: Segmented, device: torch.device) -> Parcellated:
    path, posteriors = shipped_model(PARCELLATOR), {}
    model = load_model(path)
    for side in SIDES:
        if found := run_parcellator(model, segmented.posterior, side, aligned.mni_to_scan, device):
            posteriors[side] = found
    file = ModelFile(path, model.spec.name, sha256(path), is_custom=False)
    findings = Findings(methods=(f"The parcels are those of the model {file}.",))
    return Parcellated(posteriors, usual_shares(model), file, findings=findings)
