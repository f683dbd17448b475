"""A map between two sets of codes: a table of `name`, `predicted` and `reference`."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bidsapp.errors import DataError, UsageError
from bidsapp.imaging.files.reading import MAX_CODE
from bidsapp.imaging.grids.volume import Volume
from bidsapp.tables import read_table
from bidsapp.text import require_decoded

SIDES = ("predicted", "reference")


@dataclass(frozen=True)
class CodeMap:
    """Each label goes by the first of its reference codes."""

    names: dict[int, str]
    #: For each of `SIDES`, the label of every code that is listed.
    labels: dict[str, dict[int, int]]

    def recode(self, volume: Volume, side: str) -> Volume:
        table = np.zeros(MAX_CODE + 1, np.int32)
        table[list(self.labels[side])] = list(self.labels[side].values())
        return volume.like(table[volume.data])


def _codes(path: Path, row: dict[str, str], side: str) -> list[int]:
    words = [re.fullmatch(r"([0-9]{1,5})([.,]0+)?", word) for word in row.get(side, "").split()]
    codes = [int(word[1]) if word else 0 for word in words]
    if not (codes and 0 < min(codes) <= max(codes) <= MAX_CODE):
        raise UsageError(
            f"{path}: {row['name']!r} has {row.get(side, '')!r} under {side}; "
            f"give codes from 1 to {MAX_CODE}, separated by spaces"
        )
    return codes


def read_code_map(path: Path) -> CodeMap:
    try:
        rows = read_table(path, "name")
        require_decoded(path, [row["name"] for row in rows])
    except DataError as error:
        raise UsageError(str(error)) from error
    names = [row["name"] for row in rows]
    codes = {side: [_codes(path, row, side) for row in rows] for side in SIDES}
    if not (names and all(names)):
        raise UsageError(f"{path}: it needs a row with a name for each label")
    columns = {side: [str(c) for cell in cells for c in cell] for side, cells in codes.items()}
    for column, values in {"name": names, **columns}.items():
        value, count = Counter(values).most_common(1)[0]
        if count > 1:
            raise UsageError(f"{path}: {value} appears twice under {column}")
    firsts = [cell[0] for cell in codes["reference"]]
    return CodeMap(
        dict(zip(firsts, names, strict=True)),
        {
            side: {code: first for first, cell in zip(firsts, cells, strict=True) for code in cell}
            for side, cells in codes.items()
        },
    )
