"""The training loop."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch

from bidsapp.errors import AnatsegError, UsageError
from bidsapp.files import write_text
from bidsapp.inference.devices import autocast
from bidsapp.inference.model_file import Model, ModelSpec, build_network, load_model, save_model
from bidsapp.training.anatomy import Anatomy, build_atlas
from bidsapp.training.checkpoint import Progress, load_checkpoint, save_checkpoint
from bidsapp.training.losses import segmentation_loss
from bidsapp.training.optimiser import Optimisers
from bidsapp.training.patches import Batch, PatchSampler
from bidsapp.training.recipe import Recipe
from bidsapp.training.validation import validate

CHECKPOINT = "checkpoint.safetensors"
HISTORY = "history.tsv"


def initial_model(
    recipe: Recipe, spec: ModelSpec, anatomies: Sequence[Anatomy], start: Path | None
) -> Model:
    """A fresh network with the atlas of the label maps, or the weights and atlas of `start`."""
    torch.manual_seed(recipe.training.seed)
    network = build_network(spec)
    if start is None:
        maps = [anatomy for anatomy in anatomies if not anatomy.images]
        return Model(spec, network, build_atlas(maps, spec.classes) if spec.has_atlas else None)
    earlier = load_model(start)
    try:
        network.load_state_dict(earlier.network.state_dict())
    except RuntimeError as error:
        raise UsageError(
            f"model.start_from: {start} is another network than the recipe's"
        ) from error
    return Model(spec.model_copy(update={"steps": earlier.spec.steps}), network, earlier.atlas)


@dataclass(frozen=True)
class Run:
    recipe: Recipe
    model: Model
    anatomies: Sequence[Anatomy]
    cases: Sequence[Anatomy]
    folder: Path
    device: torch.device

    @property
    def model_file(self) -> Path:
        return self.folder / f"{self.model.spec.name}.safetensors"

    def train(self, on_step: Callable[[Progress, float], None]) -> Progress:
        """Train to the recipe's last step, from the checkpoint if the folder has one."""
        schedule, network = self.recipe.training, self.model.network
        network.to(self.device, memory_format=torch.channels_last_3d)  # type: ignore[call-overload]
        optimisers = Optimisers(
            network, schedule.learning_rate, schedule.weight_decay, schedule.steps
        )
        progress = Progress()
        if (self.folder / CHECKPOINT).exists():
            progress = load_checkpoint(self.folder / CHECKPOINT, network, optimisers)
        sampler = PatchSampler(
            self.anatomies, self.model.spec, self.model.atlas, self.recipe.synthesis
        )

        losses = []
        while progress.step < schedule.steps:
            started = time.monotonic()
            count, size = schedule.patches[progress.step % len(schedule.patches)]
            rng = np.random.default_rng([schedule.seed, progress.step])
            loss = self._loss(sampler.draw(rng, count, size, -(-schedule.voxels_per_step // count)))
            if not loss.isfinite():
                raise AnatsegError(f"step {progress.step}: the loss is not finite; lower the rate")
            loss.backward()
            torch.nn.utils.clip_grad_norm_(network.parameters(), 2.0)
            optimisers.step(progress.step)
            losses.append(loss.item())
            progress.step += 1
            progress.seconds += time.monotonic() - started

            last = progress.step == schedule.steps
            validating = last or progress.step % schedule.validate_every == 0
            if validating or progress.step % schedule.checkpoint_every == 0:
                self._record(progress, float(np.mean(losses)), validating)
                save_checkpoint(self.folder / CHECKPOINT, network, optimisers, progress)
                losses = []
            on_step(progress, loss.item())
        self._write(progress)
        return progress

    def _loss(self, batch: Batch) -> torch.Tensor:
        device = self.device
        priors = None if batch.priors is None else batch.priors.to(device)
        with autocast(device):
            logits = self.model.network(batch.images.to(device), priors, batch.voxels.to(device))
        return segmentation_loss(
            logits.float().flatten(0, 1),
            batch.classes.flatten().to(device),
            batch.right.flatten().to(device),
            self.model.spec.classes,
            self.recipe.training.dice_weight,
        )

    def _record(self, progress: Progress, loss: float, validating: bool) -> None:
        row = {"step": progress.step, "seconds": round(progress.seconds), "loss": loss}
        if validating and self.cases:
            row |= validate(self.model, self.cases, self.device)
        progress.history.append(row)
        self._write(progress)

    def _write(self, progress: Progress) -> None:
        spec = self.model.spec.model_copy(update={"steps": self.model.spec.steps + progress.step})
        save_model(replace(self.model, spec=spec), self.model_file)
        columns = list(dict.fromkeys(name for row in progress.history for name in row))
        rows = [[f"{r[c]:.6g}" if c in r else "n/a" for c in columns] for r in progress.history]
        write_text(self.folder / HISTORY, "".join("\t".join(r) + "\n" for r in [columns, *rows]))
