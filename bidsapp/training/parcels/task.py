"""Teaching a parcellator."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from bidsapp.imaging.grids.resample import lattice
from bidsapp.imaging.grids.volume import Volume
from bidsapp.models.devices import autocast
from bidsapp.models.hemisphere import LEFT_GRID
from bidsapp.models.inputs import prior_channels
from bidsapp.models.spec import ModelSpec
from bidsapp.models.tiles import predict
from bidsapp.training.initialisation import initial_model
from bidsapp.training.loop import Run
from bidsapp.training.losses import Objective
from bidsapp.training.parcels.hemispheres import Hemisphere, build_atlas, cached_hemispheres
from bidsapp.training.parcels.variation import deformed, look_at, redrawn
from bidsapp.training.recipes.parcels import ParcelRecipe
from bidsapp.training.surroundings import Surroundings
from bidsapp.training.synthesis.sources import find_label_maps
from bidsapp.training.validation import Comparison, Validation, summarise

# Voxels are drawn by their share of cortex, and this much more.
LEAST_WEIGHT = 0.3


class ParcelTask:
    def __init__(
        self,
        recipe: ParcelRecipe,
        spec: ModelSpec,
        pretrained: Path | None,
        hemispheres: Sequence[Hemisphere],
        cases: Sequence[Hemisphere],
    ) -> None:
        self.schedule, self.deformation = recipe.training, recipe.deformation
        self.hemispheres, self.cases = hemispheres, cases
        self.model = initial_model(
            spec, self.schedule.seed, pretrained, lambda: build_atlas(hemispheres)
        )
        self.grid = LEFT_GRID.at_resolution(spec.zooms, self.model.network.stride)
        self.objective = Objective(spec, recipe.loss.cross_entropy, recipe.loss.dice)

    def _patch(self, rng: np.random.Generator, side: int, points: int) -> tuple[Tensor, ...]:
        """Channels, priors, voxels and their classes, in a cube that is cut to the hemisphere."""
        assert self.model.atlas is not None
        while True:
            starts = (int(rng.integers(max(n - side, 0) + 1)) for n in self.grid.shape)
            ends = zip(starts, self.grid.shape, strict=True)
            grid = self.grid.crop(tuple(slice(start, min(start + side, n)) for start, n in ends))
            hemisphere = self.hemispheres[int(rng.integers(len(self.hemispheres)))]
            shares, parcels = look_at(hemisphere, deformed(rng, grid, self.deformation))
            if parcels.any():
                break
        weights = (shares[0][parcels > 0] + LEAST_WEIGHT).double().numpy()
        chosen = np.sort(rng.choice(len(weights), points, p=weights / weights.sum()))
        voxels = parcels.nonzero()[torch.from_numpy(chosen)]
        prior = prior_channels(self.model.atlas, grid)
        return redrawn(rng, shares, grid), prior, voxels, parcels[tuple(voxels.T)]

    def batch(self, rng: np.random.Generator, step: int) -> list[Tensor]:
        count, side, points = self.schedule.batch(step)
        patches = zip(*(self._patch(rng, side, points) for _ in range(count)), strict=True)
        return [torch.stack(parts) for parts in patches]

    def loss(self, network: nn.Module, batch: list[Tensor], device: torch.device) -> Tensor:
        *inputs, classes = (part.to(device) for part in batch)
        with autocast(device):
            logits = network(*inputs)
        return self.objective(logits.float().flatten(0, 1), classes.flatten())

    def _compare(self, case: Hemisphere, device: torch.device) -> Comparison:
        shares, parcels = look_at(case, lattice(self.grid.shape, self.grid.affine))
        cortex, predicted = (shares[0] > 0.5) & (parcels > 0), torch.zeros_like(parcels)
        probabilities = predict(self.model, shares, self.grid, cortex.nonzero(), device)
        predicted[cortex] = probabilities[:, 1:].argmax(dim=1) + 1
        shown = Volume((shares[0] / 2 + shares[1]).numpy(), self.grid.affine)
        return Comparison(shown, predicted.numpy(), (parcels * cortex).numpy())

    def validate(self, device: torch.device) -> Validation | None:
        comparisons = (self._compare(case, device) for case in self.cases)
        return summarise(comparisons, self.model.spec.classes)


def train_on_parcels(recipe: ParcelRecipe, spec: ModelSpec, given: Surroundings) -> None:
    paths = given.paths
    both_sides = partial(cached_hemispheres, voxel_mm=recipe.model.voxel_mm, cache=paths.cache)

    def read(files: Sequence[Path]) -> list[Hemisphere]:
        return [one for pair in given.prepare(both_sides, files) for one in pair]

    maps = find_label_maps(recipe.data.label_maps, paths.root, "data.label_maps")
    cases = find_label_maps(recipe.data.validation, paths.root, "data.validation")
    with given.processes.leader_first():
        hemispheres = read([path for path in maps if path not in cases])
        task = ParcelTask(recipe, spec, paths.pretrained, hemispheres, read(cases))
    run = Run(task, paths.output, given)
    run.train()
    given.display.say(f"Model: {run.model_file}")
