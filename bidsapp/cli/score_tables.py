"""An evaluation's means and tests, in the terminal."""

from collections.abc import Iterable, Mapping
from statistics import fmean

from rich import box
from rich.table import Column, Table

from bidsapp.cli.terminal import Terminal, printable
from bidsapp.evaluation.scores import Method, labels_in, values_of, wilcoxon
from bidsapp.imaging.grids.metrics import METRICS

HEADINGS = ("Dice", "Jaccard", "Volume", "HD", "HD95", "ASD")


def _show(terminal: Terminal, title: str, rows: Iterable[list[object]]) -> None:
    numbers = (Column(name, justify="right", no_wrap=True) for name in ("n", *HEADINGS))
    table = Table("Label", *numbers, box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for row in rows:
        cells = (f"{cell:.3f}" if isinstance(cell, float) else cell for cell in row)
        table.add_row(*("n/a" if cell is None else printable(str(cell)) for cell in cells))
    terminal.say(title, "bold")
    terminal.console.print(table)


def _means(method: Method, label: str) -> list[object]:
    columns = [values_of(method, label, metric).values() for metric in METRICS]
    return [label, len(columns[0]), *(fmean(values) if values else None for values in columns)]


def show_scores(terminal: Terminal, methods: Mapping[str, Method]) -> None:
    labels = labels_in(methods.values())
    for name, method in methods.items():
        error = fmean(scores.mean_squared_error for scores in method.values())
        title = f"{name}: means over subjects, distances in mm; mean squared error {error:.4g}"
        _show(terminal, title, (_means(method, label) for label in labels))
    if len(methods) == 2:
        tests = {(test["label"], test["metric"]): test for test in wilcoxon(*methods.values())}
        rows = (
            [label, tests[label, "dice"]["n"], *(tests[label, metric]["p"] for metric in METRICS)]
            for label in labels
        )
        _show(terminal, "Wilcoxon's p, two-sided and uncorrected", rows)
