"""The training loop."""

import copy
import math
import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import torch
from torch import Tensor, nn

from bidsapp.errors import AnatsegError
from bidsapp.models.file import Model, save_model
from bidsapp.reports.figures import write_figure
from bidsapp.training.checkpoint import CHECKPOINT, Progress, load_checkpoint, save_checkpoint
from bidsapp.training.history import validations_since_best, write_history
from bidsapp.training.optimiser import Optimisers
from bidsapp.training.recipes.sections import Schedule
from bidsapp.training.surroundings import Surroundings
from bidsapp.training.validation import Validation
from bidsapp.training.workers import in_workers

PICTURE = "validation.jpg"
MAX_GRADIENT_NORM = 2.0


class Task(Protocol):
    model: Model
    schedule: Schedule

    def batch(self, rng: np.random.Generator, step: int) -> Any:
        """On the CPU, and perhaps in another process: it changes nothing but `rng`."""

    def loss(self, network: nn.Module, batch: Any, device: torch.device) -> Tensor: ...

    def validate(self, device: torch.device) -> Validation | None: ...


@dataclass(frozen=True)
class Run:
    task: Task
    folder: Path
    given: Surroundings
    #: Added to the first logits in the model file.
    offsets: Sequence[float] = ()

    @property
    def model_file(self) -> Path:
        return self.folder / f"{self.task.model.spec.name}.safetensors"

    def train(self) -> bool:
        """From the checkpoint, if the folder has one. False if the time ran out before the end."""
        schedule, network = self.task.schedule, self.task.model.network
        self.task.model.place_on(self.given.processes.device)
        optimisers, progress = Optimisers(network, schedule), Progress(self.task.model.spec.recipe)
        if (self.folder / CHECKPOINT).exists():
            progress = load_checkpoint(self.folder / CHECKPOINT, network, optimisers)
        finished = self._stalled(progress) or self._take_steps(optimisers, progress)
        if self.given.processes.leads and (
            schedule.patience is None or not self.model_file.exists()
        ):
            self._save(progress)
        if not finished:
            self.given.display.say(
                f"The time is up at step {progress.step} of {schedule.steps}; "
                "the same command goes on from here"
            )
        return finished

    def _take_steps(self, optimisers: Optimisers, progress: Progress) -> bool:
        schedule, processes = self.task.schedule, self.given.processes
        network, on_step = self.task.model.network, self.given.display.watch(schedule.steps)
        shared, losses = processes.share(network), []
        steps = range(progress.step, schedule.steps)
        with closing(in_workers(self._batch, steps, self.given.allowance.drawers)) as batches:
            for step in steps:
                started = time.monotonic()
                losses.append(loss := self._step(shared, optimisers, step, next(batches)))
                progress.step += 1
                progress.seconds += time.monotonic() - started
                ended, late = progress.step == schedule.steps, self._is_late()
                validating = ended or progress.step % schedule.validate_every == 0
                if validating or late or progress.step % schedule.checkpoint_every == 0:
                    if processes.leads:
                        self._record(progress, float(np.mean(losses)), validating)
                        save_checkpoint(self.folder / CHECKPOINT, network, optimisers, progress)
                    losses, ended = [], processes.follow(self._stalled(progress)) or ended
                on_step(progress, loss)
                if ended or late:
                    return ended
        return True

    def _is_late(self) -> bool:
        """By the leader's clock, so that all stop at one step."""
        deadline = self.given.allowance.deadline
        return deadline < math.inf and self.given.processes.follow(time.monotonic() >= deadline)

    def _seeds(self, step: int) -> np.random.SeedSequence:
        """The seed, the step and the rank fix the batch and the dropout."""
        return np.random.SeedSequence([self.task.schedule.seed, step, self.given.processes.rank])

    def _batch(self, step: int) -> Any:
        return self.task.batch(np.random.default_rng(self._seeds(step)), step)

    def _step(self, network: nn.Module, optimisers: Optimisers, step: int, batch: Any) -> float:
        torch.manual_seed(int(self._seeds(step).generate_state(1)[0]))
        loss = self.task.loss(network.train(), batch, self.given.processes.device)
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
        validation = self.task.validate(self.given.processes.device) if validating else None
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
