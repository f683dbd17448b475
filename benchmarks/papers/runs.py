"""Training a trial and scoring it. All is kept in build/papers, and a stopped run resumes."""

import json
import shutil
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean

import numpy as np

from benchmarks.harness import ANATSEG
from benchmarks.papers.data import FOLDER, SETS, Labels
from benchmarks.papers.trials import Trial
from benchmarks.scoring import dice
from bidsapp.models.devices import CPU, FixedDevice
from bidsapp.models.file import Model, load_model
from bidsapp.outputs.names import ScanId
from bidsapp.tables import read_table, write_table
from bidsapp.training.labelled.examples import Example
from bidsapp.training.labelled.heads import Head, prepare_head

CACHE = FOLDER / "cache"
# Twice the steps must raise the validation's mean Dice by this much to be doubled again.
WORTHWHILE = 0.002
#: By subject, and by label with both sides as one mean.
Dices = dict[str, dict[str, float]]


@dataclass(frozen=True)
class Stage:
    """A run whose learning rate has fallen to zero at `steps`."""

    model: Path
    steps: int
    minutes: float
    validation: float | None


def _write_table(name: str) -> None:
    subjects, test = SETS[name].subjects(), SETS[name].test
    rows = [
        {"subject": subject, **subjects[subject]} for subject in subjects if subject not in test
    ]
    write_table(FOLDER / f"{name}.tsv", list(rows[0]), rows)


def _stage(name: str, trial: Trial, steps: int, options: Sequence[str]) -> Stage:
    output = FOLDER / name
    if not (kept := output / f"{steps}.safetensors").exists():
        _write_table(trial.labels)
        recipe = output.with_suffix(".toml")
        recipe.write_text(trial.recipe(steps))
        command = [f"{ANATSEG}-train", recipe, output, "--cache-dir", CACHE, *options]
        subprocess.run(command, check=True, stdout=sys.stderr)
        shutil.copy(output / "ibsr.safetensors", kept)
    histories = (read_table(path, "step") for path in output.rglob("history.tsv"))
    rows = [row for history in histories for row in history if int(row["step"]) == steps]
    validation = fmean(float(row["dice"]) for row in rows) if "dice" in rows[0] else None
    return Stage(kept, steps, sum(float(row["seconds"]) for row in rows) / 60, validation)


def train(name: str, trial: Trial, options: Sequence[str] = ()) -> list[Stage]:
    stages = [_stage(name, trial, trial.steps, options)]
    while 2 * stages[-1].steps <= (trial.longest or 0):
        stages.append(_stage(name, trial, 2 * stages[-1].steps, options))
        before, after = (stage.validation or 0 for stage in stages[-2:])
        if after - before < WORTHWHILE:
            break
    return stages


def score_subject(model: Model, labels: Labels, subject: str) -> dict[str, float]:
    """On the scan's own grid."""
    files = labels.subjects()[subject]
    images = {contrast: [[files[contrast]]] for contrast in model.spec.contrasts}
    head = Head.load(prepare_head(Example(ScanId(subject), images, files["labels"]), CACHE))
    found = head.labelled_by(model, FixedDevice(CPU)).data
    if not labels.scores_background:
        found = found * (head.codes > 0)
    sides: dict[str, list[float]] = {}
    for name, codes in labels.codes.items():
        score = dice(found == codes[0], np.isin(head.codes, codes))
        sides.setdefault(name.split("-")[-1], []).append(score)
    return {name: fmean(scores) for name, scores in sides.items()}


def test(stage: Stage, trial: Trial) -> Dices:
    if not (kept := stage.model.with_suffix(".json")).exists():
        model, labels = load_model(stage.model), SETS[trial.labels]
        kept.write_text(json.dumps({s: score_subject(model, labels, s) for s in labels.test}))
    return dict(json.loads(kept.read_text()))
