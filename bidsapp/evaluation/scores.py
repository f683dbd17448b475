"""The scores of one label map, and statistics over subjects."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import stats

from bidsapp.errors import refuse
from bidsapp.evaluation.codes import CodeMap
from bidsapp.imaging.files.reading import read_labels
from bidsapp.imaging.grids.metrics import METRICS, compare_masks
from bidsapp.imaging.grids.volume import Volume

MAX_LABELS = 1000


@dataclass(frozen=True)
class Scores:
    by_label: dict[str, dict[str, float | None]]
    mean_squared_error: float


#: A method's scores by subject.
Method = Mapping[str, Scores]


def score_files(predicted: Path, reference: Path, code_map: CodeMap | None) -> Scores:
    found, true = (read_labels(path).canonical() for path in (predicted, reference))
    if not found.grid.matches(true.grid):
        raise refuse(predicted, f"not on the grid of {reference}; resample one to the other")
    if code_map:
        found, true = code_map.recode(found, "predicted"), code_map.recode(true, "reference")
        names = code_map.names
    else:
        names = {code: str(code) for code in np.unique(true.data[true.data > 0]).tolist()}
    if len(names) > MAX_LABELS:
        raise refuse(reference, f"{len(names)} labels, above the limit of {MAX_LABELS}")
    return score_volumes(found, true, names)


def score_volumes(found: Volume, true: Volume, names: Mapping[int, str]) -> Scores:
    by_label = {
        name: compare_masks(found.like(found.data == code), true.like(true.data == code))
        for code, name in names.items()
    }
    return Scores(by_label, float(np.square(found.data - true.data, dtype=float).mean()))


def labels_in(methods: Iterable[Method]) -> list[str]:
    """Codes in rising order, or names in the order of their map."""
    every = (scores for method in methods for scores in method.values())
    labels = list(dict.fromkeys(label for scores in every for label in scores.by_label))
    return sorted(labels, key=int) if all(map(str.isdecimal, labels)) else labels


def values_of(method: Method, label: str, metric: str) -> dict[str, float]:
    """By subject, without those for whom it is undefined."""
    values = {name: scores.by_label.get(label, {}).get(metric) for name, scores in method.items()}
    return {subject: value for subject, value in values.items() if value is not None}


def wilcoxon(first: Method, second: Method) -> Iterator[dict[str, object]]:
    """Two-sided signed-rank tests on the subjects that both methods have a value for."""
    for label in labels_in([first, second]):
        for metric in METRICS:
            a, b = values_of(first, label, metric), values_of(second, label, metric)
            differences = np.array([a[subject] - b[subject] for subject in a if subject in b])
            yield {
                "label": label,
                "metric": metric,
                "n": len(differences),
                "median_difference": float(np.median(differences)) if len(differences) else None,
                "p": float(stats.wilcoxon(differences).pvalue) if differences.any() else None,
            }
