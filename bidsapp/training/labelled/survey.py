"""What the training scans decide about a model: its voxel size, tissues, betas and sides."""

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
# A label is of one side if so much of it lies there.
ONE_SIDED_SHARE = 0.95


def _on_the_right(head: Head) -> Array:
    """For each voxel of the mask."""
    in_mni = head.mask.grid.moved(np.linalg.inv(head.mni_to_scan))
    return in_mni.to_world(np.argwhere(head.mask.data))[:, 0] > 0


@dataclass(frozen=True)
class Survey:
    zooms: Array
    #: Each class's share of the brain masks, the background first.
    shares: Array
    #: The share of each label that lies right of the midline.
    on_the_right: Array

    @classmethod
    def of(cls, recipe: LabelsRecipe, heads: Iterable[Head]) -> "Survey":
        zooms, (counts, right) = [], np.zeros((2, len(recipe.labels) + 1))
        for head in heads:
            zooms.append(head.mask.grid.zooms)
            inside = head.classes(recipe.labels).data[head.mask.data]
            mm3 = head.mask.grid.voxel_mm3
            counts += np.bincount(inside, minlength=len(counts)) * mm3
            right += np.bincount(inside[_on_the_right(head)], minlength=len(counts)) * mm3
        for label, count in zip(recipe.labels, counts[1:], strict=True):
            if not count:
                raise UsageError(f"labels: no brain to train on holds {label.name}")
        return cls(np.median(zooms, axis=0), counts / counts.sum(), right[1:] / counts[1:])

    def lacking_opposites(self, recipe: LabelsRecipe) -> list[str]:
        """Labels of one side, which mirrored windows would teach on the other side too."""
        return [
            label.name
            for index, (label, share) in enumerate(
                zip(recipe.labels, self.on_the_right, strict=True), start=1
            )
            if recipe.sampling.mirror
            and recipe.opposites[index] == index
            and max(share, 1 - share) >= ONE_SIDED_SHARE
        ]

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
