"""Dividing the subjects into those to train on, to validate on and to test on."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from bidsapp.errors import UsageError
from bidsapp.training.labelled.examples import label_of
from bidsapp.training.recipes.labelled import Split

Role = Literal["train", "validation", "test"]
#: Each subject's role. All sessions of a subject share it, so that none leaks into a test.
Fold = dict[str, Role]


def _choose(key: str, wanted: tuple[str, ...] | float, subjects: Sequence[str]) -> list[str]:
    if not isinstance(wanted, tuple):
        return list(subjects[: max(1, round(wanted * len(subjects))) if wanted else 0])
    names = [*map(label_of, wanted)]
    if unknown := [name for name in names if name not in subjects]:
        raise UsageError(f"split.{key}: {unknown[0]} is not among {', '.join(sorted(subjects))}")
    return names


def _of_members(count: int, test: Sequence[str], order: Sequence[str]) -> list[Fold]:
    rest = [subject for subject in order if subject not in test]
    if count > len(rest):
        raise UsageError(f"split.ensemble: {count} folds of {len(rest)} subjects")
    common: Fold = {subject: "test" if subject in test else "train" for subject in sorted(order)}
    return [common | dict.fromkeys(rest[number::count], "validation") for number in range(count)]


def make_folds(split: Split, subjects: Sequence[str], seed: int) -> list[Fold]:
    order = np.random.default_rng(seed).permutation(sorted(set(subjects))).tolist()
    if split.ensemble:
        return _of_members(split.ensemble, _choose("test", split.test, order), order)
    if split.folds is None:
        tests = [_choose("test", split.test, order)]
    else:
        tested = order
        if isinstance(split.validation, tuple):
            tested = [name for name in order if name not in map(label_of, split.validation)]
        count = len(tested) if split.folds == "leave-one-out" else split.folds
        if not 2 <= count <= len(tested):
            raise UsageError(f"split.folds: {count} folds of {len(tested)} subjects")
        tests = [tested[number::count] for number in range(count)]

    folds = []
    for test in tests:
        rest = [subject for subject in order if subject not in test]
        fold: Fold = dict.fromkeys(sorted(order), "train")
        fold.update(dict.fromkeys(_choose("validation", split.validation, rest), "validation"))
        fold.update(dict.fromkeys(test, "test"))
        if "train" not in fold.values():
            raise UsageError(f"split: none of the {len(order)} subjects is left to train on")
        folds.append(fold)
    return folds
