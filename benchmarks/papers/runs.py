"""Training a trial and scoring it. All is kept in build/papers, and a stopped run resumes."""

import json
import shutil
import subprocess
import sys
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from statistics import fmean

import numpy as np

from benchmarks.papers.data import FOLDER, SETS, Labels
from benchmarks.papers.trials import TRIALS, Trial
from benchmarks.scoring import dice
from bidsapp.files import write_json, write_text
from bidsapp.models.devices import Device, FixedDevice, choose_device
from bidsapp.models.file import Model, load_model
from bidsapp.outputs.names import ScanId
from bidsapp.tables import read_table, write_table
from bidsapp.training.labelled.examples import Example
from bidsapp.training.labelled.heads import Head, prepare_head
from bidsapp.training.workers import in_workers

CACHE = FOLDER / "cache"
# Twice the steps must raise the validation's mean Dice by this much to be doubled again.
WORTHWHILE = 0.002
#: By subject, and by label with both sides as one mean.
Dices = dict[str, dict[str, float]]


@dataclass(frozen=True)
class Stage:
    """A model whose learning rate has fallen to zero at `steps`, scored on each scan's own grid."""

    steps: int
    minutes: float
    validation: Dices
    test: Dices


def mean_of(dices: Dices) -> float:
    return fmean(score for scores in dices.values() for score in scores.values())


def _examples(labels: Labels) -> dict[str, Example]:
    return {
        subject: Example(
            ScanId(subject),
            {column: [[path]] for column, path in files.items() if column != "labels"},
            files["labels"],
        )
        for subject, files in labels.subjects().items()
    }


def prepare(sets: Iterable[str], workers: int) -> None:
    """Once, for all the runs that would do it side by side."""
    examples = [example for name in sets for example in _examples(SETS[name]).values()]
    list(in_workers(partial(prepare_head, cache=CACHE), examples, workers))


def _score(model: Model, labels: Labels, example: Example, device: Device) -> dict[str, float]:
    head = Head.load(prepare_head(example, CACHE))
    found = head.labelled_by(model, device).data
    if not labels.scores_background:
        found = found * (head.codes > 0)
    sides: dict[str, list[float]] = {}
    for name, codes in labels.codes.items():
        score = dice(found == codes[0], np.isin(head.codes, codes))
        sides.setdefault(name.split("-")[-1], []).append(score)
    return {name: fmean(scores) for name, scores in sides.items()}


@dataclass(frozen=True)
class Run:
    """One fold of a trial."""

    name: str
    fold: int
    device: str
    #: For `anatseg-train`.
    options: Sequence[str]

    @property
    def trial(self) -> Trial:
        return TRIALS[self.name]

    @property
    def folder(self) -> Path:
        return FOLDER / self.name / str(self.fold + 1)

    def _train(self, steps: int) -> float:
        """The minutes of all its steps. The test subjects are not even in its table."""
        subjects, test = SETS[self.trial.labels].subjects(), self.trial.tested(self.fold)
        rows = [{"subject": name, **subjects[name]} for name in subjects if name not in test]
        write_table(self.folder / f"{self.trial.labels}.tsv", list(rows[0]), rows)
        recipe = write_text(self.folder / "recipe.toml", self.trial.recipe(steps))
        command = [sys.executable, "-m", "bidsapp.cli.train", recipe, self.folder, *self.options]
        command += ["--cache-dir", CACHE, "--device", self.device]
        subprocess.run(command, check=True, stdout=sys.stderr)
        histories = (read_table(path, "step") for path in self.folder.rglob("history.tsv"))
        return sum(float(history[-1]["seconds"]) for history in histories) / 60

    def _stage(self, steps: int) -> Stage:
        if not (kept := self.folder / f"{steps}.json").exists():
            minutes, labels = self._train(steps), SETS[self.trial.labels]
            file = shutil.copy(self.folder / "ibsr.safetensors", kept.with_suffix(".safetensors"))
            model, examples = load_model(Path(file)), _examples(labels)
            device = FixedDevice(choose_device(self.device).place)
            validation, test = (
                {subject: _score(model, labels, examples[subject], device) for subject in subjects}
                for subjects in (self.trial.validation, self.trial.tested(self.fold))
            )
            write_json(kept, asdict(Stage(steps, minutes, validation, test)))
        return Stage(**json.loads(kept.read_text()))

    def stages(self) -> list[Stage]:
        stages = [self._stage(self.trial.steps)]
        while 2 * stages[-1].steps <= (self.trial.longest or 0):
            stages.append(self._stage(2 * stages[-1].steps))
            if mean_of(stages[-1].validation) - mean_of(stages[-2].validation) < WORTHWHILE:
                break
        return stages
