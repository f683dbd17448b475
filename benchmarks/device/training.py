"""Steps a second on a GPU and on the CPU, from random weights."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from statistics import fmean

import torch

from benchmarks.device.lessons import Lesson
from benchmarks.device.report import Report
from bidsapp.execution.resources import available_cpus, available_memory_gb
from bidsapp.models.devices import CPU, denormals
from bidsapp.models.file import read_spec
from bidsapp.threads import Item, torch_threads
from bidsapp.training.allowance import Allowance, count_workers
from bidsapp.training.checkpoint import Progress
from bidsapp.training.distributed import ProcessGroup
from bidsapp.training.kinds import train_recipe
from bidsapp.training.recipes.labelled import LabelsRecipe
from bidsapp.training.surroundings import OnStep, RunPaths, Surroundings

# Half of them are timed: one turn of the adult's three sizes of patches.
FEW_STEPS = 6
# Of the mean of the first three losses, for that of the last quarter.
FALLS_TO = 0.9
# The first batch and weights are the same on both; dropout and precision are not.
FIRST_LOSS_WITHIN = 0.1
COLUMNS = ["Training", "GPU, steps/s", "CPU, steps/s", "First loss, GPU", "CPU", "Last, GPU"]


@dataclass
class Curve:
    """A display that keeps each step's loss, and the seconds up to it."""

    losses: list[float] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)

    def say(self, text: str) -> None:
        """Nothing: the table has what matters."""

    def track(self, items: Iterable[Item], count: int, name: str) -> Iterable[Item]:
        return items

    def watch(self, steps: int) -> OnStep:
        def keep(progress: Progress, loss: float) -> None:
            self.losses.append(loss)
            self.seconds.append(progress.seconds)

        return keep

    @property
    def rate(self) -> float:
        """Over the second half, when kernels are loaded and the workers have no head start."""
        half = len(self.seconds) // 2
        return half / (self.seconds[-1] - self.seconds[-1 - half])


@dataclass(frozen=True)
class Trainer:
    report: Report
    folder: Path
    gpu: torch.device
    steps: int

    def _train(
        self, lesson: Lesson, name: str, device: torch.device, curve: Curve, **changes: float
    ) -> Curve:
        """As `anatseg-train` does by default, but for `changes` to its allowance."""
        cores = available_cpus()
        allowance = Allowance(*count_workers(None, cores, available_memory_gb(), device))
        paths = RunPaths(self.folder, self.folder / name, self.folder / "cache", None)
        given = Surroundings(paths, ProcessGroup(device), replace(allowance, **changes), curve)
        with torch_threads(cores), denormals(flushed=True):
            train_recipe(lesson.recipe, lesson.spec, given)
        return curve

    def _briefly(self, lesson: Lesson, name: str, device: torch.device, **changes: float) -> Curve:
        lesson = lesson.changed(training={"steps": FEW_STEPS})
        if not isinstance(lesson.recipe, LabelsRecipe):
            lesson = lesson.changed(data={"validation": []})
        return self._train(lesson, name, device, Curve(), **changes)

    def prepare(self, lessons: dict[str, Lesson]) -> None:
        """Fills the cache, by one step of each kind of task."""
        for lesson in {type(lesson.recipe): lesson for lesson in lessons.values()}.values():
            self._train(lesson, f"{lesson.spec.name}-prepared", CPU, Curve(), deadline=0)

    def beside_the_cpu(self, name: str, lesson: Lesson) -> None:
        """A row under `COLUMNS`. The adult's run is stopped by its time, and resumed."""
        report, gpu, whole = self.report, Curve(), lesson.changed(training={"steps": self.steps})
        if name == "adult":
            self._train(whole, name, self.gpu, gpu, deadline=0)
        self._train(whole, name, self.gpu, gpu)
        cpu = self._briefly(lesson, f"{name}-cpu", CPU)
        first, last = gpu.losses[0], fmean(gpu.losses[-self.steps // 4 :])
        report.row([name, gpu.rate, cpu.rate, first, cpu.losses[0], last])
        report.expect(last < FALLS_TO * fmean(gpu.losses[:3]), f"{name}: the loss falls")
        same = abs(first / cpu.losses[0] - 1) < FIRST_LOSS_WITHIN
        report.expect(same, f"{name}: the first loss is the CPU's")
        saved = read_spec(self.folder / name / f"{lesson.spec.name}.safetensors")
        report.expect(saved.steps == len(gpu.losses), f"{name}: the model has had every step once")
        if name == "adult":
            alone = self._briefly(lesson, "adult-alone", self.gpu, drawers=0)
            report.row(["adult, `--workers 0`", alone.rate, "", alone.losses[0], "", ""])
