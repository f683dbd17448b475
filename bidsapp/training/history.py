"""A run's history: its table, its learning curves, and whether it still improves."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bidsapp.labels import Structure
from bidsapp.reports.pages import write_page
from bidsapp.tables import write_table

History = Sequence[dict[str, float]]
MEAN_COLOUR = "#222222"


def validations_since_best(history: History) -> int | None:
    """None before the first validation."""
    scores = [row["dice"] for row in history if "dice" in row]
    return len(scores) - 1 - int(np.argmax(scores)) if scores else None


def _panel(title: str, history: History, lines: dict[str, str], top: float) -> dict[str, object]:
    """Each line's points, from 0 to 1 along both axes."""
    last = history[-1]["step"]
    return {
        "title": title,
        "top": top,
        "last": last,
        "lines": [
            (name, colour, [(r["step"] / last, r[name] / top) for r in history if name in r])
            for name, colour in lines.items()
        ],
    }


def write_history(folder: Path, history: History, classes: Sequence[Structure]) -> None:
    columns = list(dict.fromkeys(name for row in history for name in row))
    write_table(folder / "history.tsv", columns, history)
    highest = max(np.ceil(5 * max(row["loss"] for row in history)) / 5, 0.2)
    panels = [_panel("Training loss", history, {"loss": MEAN_COLOUR}, highest)]
    if "dice" in columns:
        lines = {f"dice_{s.name}": s.color for s in classes} | {"dice": MEAN_COLOUR}
        panels.append(_panel("Validation Dice; the mean is black", history, lines, 1.0))
    write_page("curves.svg", folder / "curves.svg", panels=panels)
