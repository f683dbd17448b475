"""A whole recipe of a custom model: check and prepare the scans, then train and test each fold."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from bidsapp.errors import UsageError, refuse
from bidsapp.evaluation.results import write_results
from bidsapp.evaluation.scores import Scores, score_volumes
from bidsapp.imaging.files.reading import read_grid
from bidsapp.imaging.files.storage import to_nifti, write_nifti
from bidsapp.installed import shipped_model
from bidsapp.models.devices import FixedDevice, denormals
from bidsapp.models.file import ensemble_of, load_model, save_model
from bidsapp.models.spec import ModelSpec
from bidsapp.reports.figures import write_figure
from bidsapp.threads import reproducible
from bidsapp.training.initialisation import initial_model
from bidsapp.training.labelled.examples import Example, find_examples
from bidsapp.training.labelled.folds import Fold, Role, make_folds
from bidsapp.training.labelled.heads import Head, check_example, prepare_head
from bidsapp.training.labelled.split_file import keep_split
from bidsapp.training.labelled.survey import Survey
from bidsapp.training.labelled.synthetic import cached_head, code_table
from bidsapp.training.labelled.task import Case, LabelsTask
from bidsapp.training.loop import PICTURE, Run
from bidsapp.training.recipes.labelled import LabelsRecipe
from bidsapp.training.surroundings import Surroundings
from bidsapp.training.synthesis.sources import find_label_maps
from bidsapp.training.validation import Comparison
from bidsapp.training.workers import in_workers
from bidsapp.wording import listed

MISALIGNED = "the brain fits the template badly; check the header's orientation and voxel sizes"
NO_OPPOSITE = (
    "on one side of the brain, but sampling.mirror will teach the model both sides; "
    "unless you mean that, give each its `opposite`, or set mirror = false"
)


@dataclass
class Study:
    recipe: LabelsRecipe
    spec: ModelSpec
    given: Surroundings

    def __post_init__(self) -> None:
        recipe, given = self.recipe, self.given
        self.paths, self.processes, self.display = given.paths, given.processes, given.display
        self.examples = find_examples(recipe.data, self.paths.root, self.spec.contrasts)
        subjects = [example.id.subject for example in self.examples]
        self.folds = make_folds(recipe.split, subjects, recipe.training.seed)
        self.real: list[Path] = []
        self.synthetic: list[Path] = []

    def _check(self) -> None:
        """All that can be refused without waiting for the scans to be prepared."""
        if synthesis := self.recipe.synthesis:
            code_table(self.recipe.labels)
            find_label_maps(synthesis.label_maps, self.paths.root, "synthesis.label_maps")
        named = {code for label in self.recipe.labels for code in label.codes}
        present: set[int] = set()
        each = self.given.prepare(check_example, self.examples, "checking")
        for example, codes in zip(self.examples, each, strict=True):
            if not codes & named:
                raise refuse(example.labels, "it has none of the recipe's codes")
            present |= codes
        for label in self.recipe.labels:
            if not present & set(label.codes):
                raise UsageError(f"labels: no scan has the code {label.codes[0]} of {label.name}")
        if others := sorted(present - named - {0}):
            self.display.say(f"Codes that are not listed count as background: {listed(others, 30)}")

    def _prepare_head(self, example: Example) -> tuple[Path, bool]:
        """The prepared head's file in the cache, and whether the head fits the template."""
        file = prepare_head(example, self.paths.cache)
        if not (aligned := Head.load(file).aligned) and self.spec.has_atlas:
            raise refuse(example.reference, MISALIGNED)
        return file, aligned

    def _prepare(self) -> None:
        paths, recipe = self.paths, self.recipe
        prepared = self.given.prepare(self._prepare_head, self.examples)
        for example, (file, aligned) in zip(self.examples, prepared, strict=True):
            self.real.append(file)
            if not aligned:
                self.display.say(f"{example.reference}: {MISALIGNED}.")
        if options := recipe.synthesis:
            maps = find_label_maps(options.label_maps, paths.root, "synthesis.label_maps")
            table, seed = code_table(recipe.labels), recipe.training.seed
            make = partial(cached_head, options, table, seed, maps, paths.cache)
            self.synthetic = self.given.prepare(make, range(options.scans), "synthesising")

    def _files(self, fold: Fold, role: Role) -> Iterator[tuple[Example, Path]]:
        for example, file in zip(self.examples, self.real, strict=True):
            if fold[example.id.subject] == role:
                yield example, file

    def _run_of(self, fold: Fold, folder: Path) -> Run:
        recipe = self.recipe
        train = [file for _, file in self._files(fold, "train")]
        held_out = [file for _, file in self._files(fold, "validation")]
        surveyed = train
        if recipe.split.ensemble:  # its networks share one grid, and each draws its own batches
            surveyed = sorted([*train, *held_out])
            seed = recipe.training.seed + self.folds.index(fold)
            schedule = recipe.training.model_copy(update={"seed": seed})
            recipe = recipe.model_copy(update={"training": schedule})
        survey = Survey.of(recipe, map(Head.load, surveyed))
        if lacking := survey.lacking_opposites(recipe):
            self.display.say(f"{listed(lacking, 6)}: {NO_OPPOSITE}.")
        spec = survey.complete(recipe, self.spec)
        model = initial_model(
            spec,
            recipe.training.seed,
            self.paths.pretrained,
            lambda: load_model(shipped_model("adult")).atlas,
        )

        def case_of(file: Path) -> Case:
            return Case.of(model, Head.load(file), recipe.labels)

        cases = (
            list(in_workers(case_of, files, self.given.allowance.preparers))
            for files in (train, self.synthetic, held_out)
        )
        task = LabelsTask(recipe, model, survey.objective(recipe, spec), *cases)
        return Run(task, folder, self.given)

    @reproducible()
    def _test(self, fold: Fold, model_file: Path) -> dict[str, Scores]:
        """The saved model, run as `anatseg` runs it, and scored on each scan's own grid."""
        model, scores = load_model(model_file), {}
        names = {structure.code: structure.name for structure in model.spec.classes}
        codes = np.array([0, *names])
        count = sum(fold[example.id.subject] == "test" for example in self.examples)
        for example, file in self.display.track(self._files(fold, "test"), count, "testing"):
            head = Head.load(file)
            found = head.labelled_by(model, FixedDevice(self.processes.device))
            classes = head.classes(self.recipe.labels)
            with denormals(flushed=False):
                true = found.like(codes[classes.data])
                scores[str(example.id)] = score_volumes(found, true, names)
            affine = read_grid(example.labels).affine
            path = self.paths.output / "predictions" / f"{example.id}_dseg.nii.gz"
            write_nifti(to_nifti(found.stored_like(affine).data, affine), path)
            if "validation" not in fold.values() and len(scores) == 1:
                indices = (found.data[..., None] == codes).argmax(axis=-1)
                shown = Comparison(next(iter(head.images.values())), indices, classes.data)
                write_figure(shown.picture(model.spec.classes), (), model_file.with_name(PICTURE))
        return scores

    def _conclude(self, fold: Fold, model_file: Path) -> dict[str, Scores]:
        if tested := self._test(fold, model_file):
            write_results(model_file.parent, {self.spec.name: tested})
        return tested

    def _join(self, model_files: Sequence[Path]) -> dict[str, Scores]:
        joined = self.paths.output / model_files[0].name
        save_model(ensemble_of([*map(load_model, model_files)]), joined)
        scores = self._conclude(self.folds[0], joined)
        self.display.say(f"Ensemble: {joined}")
        return scores

    def run(self) -> dict[str, Scores]:
        """The scores of all test subjects, each by the model that never saw it.

        There are none while the time has run out in a fold.
        """
        several = len(self.folds) > 1
        output = self.paths.output
        folders = [output / f"fold-{n + 1}" if several else output for n in range(len(self.folds))]
        with self.processes.leader_first():
            self._check()
            for fold, folder in zip(self.folds, folders, strict=True):
                keep_split(fold, self.examples, folder)
            self._prepare()
        scores: dict[str, Scores] = {}
        model_files, ensemble = [], self.recipe.split.ensemble
        for fold, folder in zip(self.folds, folders, strict=True):
            roles = [*fold.values()]
            counts = ", ".join(f"{roles.count(role)} {role}" for role in sorted(set(roles)))
            self.display.say(f"{folder}: subjects: {counts}")
            run = self._run_of(fold, folder)
            finished, model_file = run.train(), run.model_file
            del run  # and its heads
            model_files.append(model_file)
            if finished and self.processes.leads and not ensemble:
                scores |= self._conclude(fold, model_file)
            self.display.say(f"Model: {model_file}")
            if not finished:
                return {}
        if ensemble and self.processes.leads:
            return self._join(model_files)
        if several and scores:
            write_results(output, {self.spec.name: dict(sorted(scores.items()))})
        return scores
