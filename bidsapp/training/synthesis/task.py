"""Teaching a stripper, or a segmenter of anatseg's structures, from patches of anatomy."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from bidsapp.imaging.grids.resample import resample_labels
from bidsapp.imaging.grids.volume import Volume
from bidsapp.imaging.registration.mni import MNI_GRID
from bidsapp.labels import OTHER_CSF
from bidsapp.models.devices import autocast
from bidsapp.models.file import Model
from bidsapp.models.inputs import prepare
from bidsapp.models.spec import ModelSpec
from bidsapp.models.tiles import predict
from bidsapp.training.initialisation import initial_model
from bidsapp.training.loop import Run
from bidsapp.training.losses import Objective, lesion_loss, settle, side_loss
from bidsapp.training.recipes.anatomy import Recipe
from bidsapp.training.recipes.sections import Terms
from bidsapp.training.surroundings import Surroundings
from bidsapp.training.synthesis.anatomy import DISTANCE_SHIFT, TYPE_BITS, Anatomy, build_atlas
from bidsapp.training.synthesis.batches import Batch
from bidsapp.training.synthesis.consistency import inconsistency, mirror, off_the_mean
from bidsapp.training.synthesis.moves import effect_of, with_neighbours
from bidsapp.training.synthesis.patches import PatchSampler
from bidsapp.training.synthesis.sources import Sources
from bidsapp.training.synthesis.tissue_types import FIRST_TISSUE, class_table
from bidsapp.training.validation import Comparison, Validation, summarise

MARGIN_MM = 5


class AnatomyTask:
    def __init__(
        self,
        recipe: Recipe,
        spec: ModelSpec,
        pretrained: Path | None,
        anatomies: Sequence[Anatomy],
        cases: Sequence[Anatomy],
        plaques: Sequence[Volume],
    ) -> None:
        maps = [anatomy for anatomy in anatomies if not anatomy.images]
        self.schedule, self.cases = recipe.training, cases
        self.model = initial_model(
            spec, self.schedule.seed, pretrained, lambda: build_atlas(maps, spec.classes)
        )
        self.sampler = PatchSampler(
            anatomies,
            spec,
            self.model.atlas,
            recipe.synthesis,
            recipe.lesions,
            plaques,
            recipe.consistency if spec.has_atlas else None,  # a stripper sees no changed patch
        )
        self.consistency = recipe.consistency
        self.objective = Objective(spec, recipe.loss.cross_entropy, recipe.loss.dice)

    def batch(self, rng: np.random.Generator, step: int) -> tuple[Batch, Terms | None]:
        terms = self.consistency.at(step) if self.consistency else None
        moves_mm = terms.moves_mm if terms and self.sampler.consistency else 0
        return self.sampler.draw(rng, *self.schedule.batch(step), moves_mm), terms

    def _of_labels(self, logits: Tensor, batch: Batch) -> Tensor:
        spec, logits, taught = self.model.spec, logits.flatten(0, 1), batch.taught.flatten()
        fluid = 1 + [structure.code for structure in spec.classes].index(OTHER_CSF)
        classes = settle(logits, batch.classes.flatten(), batch.unsure.flatten(), fluid)
        loss = self.objective(logits[taught], classes[taught])
        if spec.lesions:
            loss += lesion_loss(spec, logits, batch.lesions.flatten(0, 1))
        if spec.sided:
            loss += side_loss(spec, logits, classes, batch.right.flatten())
        return loss

    def loss(
        self, network: nn.Module, drawn: tuple[Batch, Terms | None], device: torch.device
    ) -> Tensor:
        batch, terms = drawn[0].to(device), drawn[1]
        images, priors, voxels = batch.images.float(), batch.priors, batch.voxels
        if batch.changed is not None and priors is not None:
            images = torch.cat([images, batch.changed.float()])
            priors, voxels = (torch.cat([one, one]) for one in (priors, voxels))
        with autocast(device):
            found = network(images, priors, voxels).float()
        if terms is None:
            return self._of_labels(found, batch)
        asked = batch.voxels
        if batch.moves is not None:
            asked = with_neighbours(asked, batch.moves, images.shape[-1])
        with torch.no_grad(), autocast(device):
            mirrored = self.model.network(*mirror(batch.images.float(), batch.priors, asked))
        if batch.changed is None:
            return self._of_labels(found, batch) + terms.voxels * off_the_mean(found, mirrored)
        clean, changed = found.chunk(2)
        if batch.moves is not None:
            # With the moves' effect taken back, it should agree with the labels and the others.
            mirrored, effect = effect_of(batch.moves, mirrored.float())
            effect[..., -1] = 0  # the side, which a mirror reverses
            changed = changed - effect
        of_labels = (self._of_labels(clean, batch) + self._of_labels(changed, batch)) / 2
        classes = slice(len(self.model.spec.predicted))
        logits = clean[..., classes], changed[..., classes], mirrored[..., classes]
        return of_labels + inconsistency(terms, *logits, batch.resolved)

    def validate(self, device: torch.device) -> Validation | None:
        """References seldom label the CSF around the brain, so it is not scored."""
        comparisons = (_compare(self.model, case, device) for case in self.cases)
        return summarise(comparisons, self.model.spec.classes, OTHER_CSF)


def _compare(model: Model, case: Anatomy, device: torch.device) -> Comparison:
    """The network alone: the case's labels, not the stripper, align it."""
    spec, affine = model.spec, np.linalg.inv(case.to_voxels)
    if spec.has_atlas:
        grid = MNI_GRID.at_resolution(spec.zooms, model.network.stride)
    else:  # a stripper sees heads at about their own size, which is nine tenths of the template's
        grid = case.tissue_map.grid.at_resolution(spec.zooms / 0.9, model.network.stride)
    packed = resample_labels(Volume(case.packed + 1, affine), grid).data - 1
    tissue_map = np.where(packed < 0, 0, packed & TYPE_BITS)
    images = {contrast: Volume(data, affine) for contrast, data in case.images.items()}
    channels = prepare(spec, images, grid, tissue_map >= FIRST_TISSUE)
    asked = packed >= 0
    if spec.has_atlas:
        asked &= packed >> DISTANCE_SHIFT <= MARGIN_MM
    probabilities = predict(model, channels, grid, torch.from_numpy(np.argwhere(asked)), device)
    predicted = np.zeros(grid.shape, np.int64)
    predicted[asked] = probabilities[:, : len(spec.classes) + 1].argmax(dim=1).numpy()
    shown = channels[0 if channels[0].any() else -1].numpy()
    return Comparison(Volume(shown, grid.affine), predicted, class_table(spec.classes)[tissue_map])


def train_on_anatomy(recipe: Recipe, spec: ModelSpec, given: Surroundings) -> None:
    sources = Sources(recipe, spec, given.paths)
    with given.processes.leader_first():
        heads = given.prepare(sources.for_training, sources.heads())
        cases = given.prepare(sources.scan, recipe.data.validation, "validating on")
        task = AnatomyTask(recipe, spec, given.paths.pretrained, heads, cases, sources.plaques())
    offsets = [recipe.model.offsets.get(name, 0.0) for name in recipe.model.class_names]
    run = Run(task, given.paths.output, given, offsets)
    run.train()
    given.display.say(f"Model: {run.model_file}")
