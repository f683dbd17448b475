"""The training loop."""

import copy
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol

import numpy as np
import torch
from torch import Tensor, nn

from bidsapp.errors import AnatsegError
from bidsapp.models.file import Model, save_model
from bidsapp.reports.figures import write_figure
from bidsapp.training.checkpoint import CHECKPOINT, Progress, load_checkpoint, save_checkpoint
from bidsapp.training.distributed import ProcessGroup
from bidsapp.training.history import validations_since_best, write_history
from bidsapp.training.optimiser import Optimisers
from bidsapp.training.recipes.sections import Schedule
from bidsapp.training.validation import Validation

PICTURE = "validation.jpg"
MAX_GRADIENT_NORM = 2.0

OnStep = Callable[[Progress, float], None]


class Task(Protocol):
    model: Model
    schedule: Schedule

    def loss(
        self, network: nn.Module, rng: np.random.Generator, step: int, device: torch.device
    ) -> Tensor: ...

    def validate(self, device: torch.device) -> Validation | None: ...


@dataclass(frozen=True)
class Run:
    task: Task
    folder: Path
    processes: ProcessGroup
    #: Added to the first logits in the model file.
    offsets: Sequence[float] = ()

    @property
    def model_file(self) -> Path:
        return self.folder / f"{self.task.model.spec.name}.safetensors"

    def train(self, on_step: OnStep) -> Progress:
        """Train to the recipe's end, from the checkpoint if the folder has one."""
        schedule, processes, network = self.task.schedule, self.processes, self.task.model.network
        self.task.model.place_on(processes.device)
        optimisers, progress = Optimisers(network, schedule), Progress(self.task.model.spec.recipe)
        if (self.folder / CHECKPOINT).exists():
            progress = load_checkpoint(self.folder / CHECKPOINT, network, optimisers)
        shared, losses, stalled = processes.share(network), [], self._stalled(progress)
        while progress.step < schedule.steps and not stalled:
            started = time.monotonic()
            losses.append(self._step(shared, optimisers, progress.step))
            progress.step += 1
            progress.seconds += time.monotonic() - started
            loss, last = losses[-1], progress.step == schedule.steps
            validating = last or progress.step % schedule.validate_every == 0
            if validating or progress.step % schedule.checkpoint_every == 0:
                if processes.leads:
                    self._record(progress, float(np.mean(losses)), validating)
                    save_checkpoint(self.folder / CHECKPOINT, network, optimisers, progress)
                losses, stalled = [], processes.follow(self._stalled(progress))
            on_step(progress, loss)
        if processes.leads and (schedule.patience is None or not self.model_file.exists()):
            self._save(progress)
        return progress

    def _step(self, network: nn.Module, optimisers: Optimisers, step: int) -> float:
        """The seed, the step and the rank fix the batch and the dropout."""
        seeds = np.random.SeedSequence([self.task.schedule.seed, step, self.processes.rank])
        torch.manual_seed(int(seeds.generate_state(1)[0]))
        loss = self.task.loss(
            network.train(), np.random.default_rng(seeds), step, self.processes.device
        )
        if not loss.isfinite():
            raise AnatsegError(f"step {step}: the loss is not finite; lower the rate")
        loss.backward()
        nn.utils.clip_grad_norm_(network.parameters(), MAX_GRADIENT_NORM)
        optimisers.step(step)
        return loss.item()

    def _stalled(self, progress: Progress) -> bool:
        patience = self.task.schedule.patience
        return patience is not None and (validations_since_best(progress.history) or 0) >= patience

    def _record(self, progress: Progress, loss: float, validating: bool) -> None:
        """With early stopping, the model file keeps the weights that validated best."""
        self.task.model.network.eval()
        validation = self.task.validate(self.processes.device) if validating else None
        row = {"step": progress.step, "seconds": round(progress.seconds), "loss": loss}
        progress.history.append(row | (validation.scores if validation else {}))
        write_history(self.folder, progress.history, self.task.model.spec.classes)
        since = validations_since_best(progress.history)
        if self.task.schedule.patience is None or since is None or (validation and since == 0):
            self._save(progress)
            if validation:
                write_figure(validation.picture, (), self.folder / PICTURE)

    def _save(self, progress: Progress) -> None:
        model = self.task.model
        spec = model.spec.model_copy(update={"steps": model.spec.steps + progress.step})
        network = model.network
        if any(self.offsets):
            network = copy.deepcopy(network)
            bias = network.get_parameter("classifier.bias").detach()
            bias[: len(self.offsets)] += bias.new_tensor(self.offsets)
        save_model(replace(model, spec=spec, network=network), self.model_file)
