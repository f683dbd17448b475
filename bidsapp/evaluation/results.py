"""An evaluation's tables and its plot."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from bidsapp.evaluation.scores import Method, labels_in, values_of, wilcoxon
from bidsapp.imaging.grids.metrics import METRICS
from bidsapp.reports.pages import write_page
from bidsapp.tables import write_table

# The range that each panel of the plot shows at least.
PANELS = {"dice": (0.9, 1.0), "hausdorff95_mm": (0.0, 2.0), "surface_distance_mm": (0.0, 1.0)}


def _panel(methods: Mapping[str, Method], labels: list[str], metric: str) -> dict[str, object]:
    """Each value's place along the axis, from 0 to 1, by label and method."""
    rows = [[values_of(method, label, metric) for method in methods.values()] for label in labels]
    every = [*PANELS[metric], *(v for row in rows for values in row for v in values.values())]
    low, high = np.floor(10 * min(every)) / 10, np.ceil(10 * max(every)) / 10
    return {
        "metric": metric,
        "ticks": [f"{tick:.3g}" for tick in np.linspace(low, high, 5)],
        "rows": [
            [[(s, v, round((v - low) / (high - low), 4)) for s, v in vs.items()] for vs in row]
            for row in rows
        ],
    }


def write_results(folder: Path, methods: Mapping[str, Method]) -> list[Path]:
    labels = labels_in(methods.values())
    cases = [
        ({"method": name, "subject": subject}, scores)
        for name, method in methods.items()
        for subject, scores in method.items()
    ]
    rows = [
        {**case, "label": label, **scores.by_label.get(label, {})}
        for case, scores in cases
        for label in labels
    ]
    errors = [{**case, "mean_squared_error": scores.mean_squared_error} for case, scores in cases]
    panels = [_panel(methods, labels, metric) for metric in PANELS]
    written = [
        write_table(folder / "scores.tsv", ["method", "subject", "label", *METRICS], rows),
        write_table(folder / "subjects.tsv", list(errors[0]), errors),
        write_page(
            "scores.svg", folder / "scores.svg", methods=list(methods), labels=labels, panels=panels
        ),
    ]
    tests = folder / "wilcoxon.tsv"
    tests.unlink(missing_ok=True)
    if len(methods) == 2:
        columns = ["label", "metric", "n", "median_difference", "p"]
        written.append(write_table(tests, columns, wilcoxon(*methods.values())))
    return written
