"""What the training scans decide about a model: its voxel size, its tissues and its betas."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bidsapp.errors import UsageError
from bidsapp.imaging.grids.volume import Array
from bidsapp.labels import TISSUES
from bidsapp.models.spec import ModelSpec
from bidsapp.training.labelled.heads import Head
from bidsapp.training.losses import Objective, beta_from_prevalence
from bidsapp.training.recipes.labelled import LabelsRecipe

# Labels fill a brain if they cover this much of its mask, which also holds CSF that few label.
FILLING_SHARE = 0.6


@dataclass(frozen=True)
class Survey:
    zooms: Array
    #: Each class's share of the brain masks, the background first.
    shares: Array

    @classmethod
    def of(cls, recipe: LabelsRecipe, heads: Iterable[Head]) -> "Survey":
        zooms, counts = [], np.zeros(len(recipe.labels) + 1)
        for head in heads:
            zooms.append(head.mask.grid.zooms)
            inside = head.classes(recipe.labels).data[head.mask.data]
            counts += np.bincount(inside, minlength=len(counts)) * head.mask.grid.voxel_mm3
        for label, count in zip(recipe.labels, counts[1:], strict=True):
            if not count:
                raise UsageError(f"labels: no brain to train on holds {label.name}")
        return cls(np.median(zooms, axis=0), counts / counts.sum())

    def complete(self, recipe: LabelsRecipe, spec: ModelSpec) -> ModelSpec:
        assert spec.custom is not None
        share = 1 - self.shares[0]
        if share < FILLING_SHARE and (spec.complement or not spec.custom.background):
            key = "model.complement" if spec.complement else "loss.background"
            raise UsageError(f"{key}: labels must fill the brain; these cover {share:.0%} of it")
        tissues = share >= FILLING_SHARE and {s.tissue for s in spec.classes} == set(TISSUES)
        changes: dict[str, object] = {
            "custom": spec.custom.model_copy(update={"tissues": bool(tissues)})
        }
        if spec.window and recipe.model.voxel_mm is None:
            changes["voxel_mm"] = tuple(self.zooms.clip(0.3, 8).round(3).tolist())
        return spec.model_copy(update=changes)

    def objective(self, recipe: LabelsRecipe, spec: ModelSpec) -> Objective:
        loss, betas = recipe.loss, []
        for index, label in enumerate(recipe.labels, start=1):
            share = self.shares[index] / self.shares[1:].sum()
            beta = label.beta or beta_from_prevalence(share, loss.extra_recall)
            if beta is None and loss.fbeta and index in spec.predicted:
                raise UsageError(
                    f"loss.extra_recall: no beta fits {label.name}, which has {share:.0%} of the "
                    "labelled voxels; lower it, or give the label a beta"
                )
            betas.append(beta or 1.0)
        return Objective(spec, loss.cross_entropy, loss.dice, loss.fbeta, betas)
