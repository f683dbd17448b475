"""TSV and JSON files: read however they were saved, written as BIDS asks."""

import csv
import io
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from bidsapp.errors import refuse
from bidsapp.files import write_text
from bidsapp.text import read_text

MISSING = "n/a"
DELIMITERS = "\t;,|"
HEADER_WITHIN_LINES = 20
# A spreadsheet would run text that starts like a formula, so an apostrophe goes before it.
_NEEDS_APOSTROPHE = re.compile("'*[=+@-]")
_HARMLESS = re.compile(r"[+-][0-9.,]+([eE][+-]?[0-9]+)?|[+/-]+")


def key(text: str) -> str:
    """A column's or a field's name, whatever its case, spaces and hyphens."""
    return "_".join(text.lower().replace("-", " ").replace("_", " ").split())


def label_of(cell: str, prefix: str) -> str:
    """A subject's or a session's label, with or without its `prefix` in the cell."""
    return re.sub(f"^{prefix}", "", cell.strip("'"), flags=re.IGNORECASE)


def loosely(label: str) -> str:
    """A spreadsheet drops leading zeros, and people change case."""
    return label.lower().lstrip("0")


def _cells(line: str, delimiter: str) -> list[str]:
    return [key(cell.strip().strip("\"'")) for cell in line.split(delimiter)]


def read_table(path: Path, id_column: str) -> list[dict[str, str]]:
    """Rows by `key` of their columns. The header is the first line that names `id_column`."""
    return read_titled_table(path, id_column)[1]


def read_titled_table(path: Path, id_column: str) -> tuple[list[str], list[dict[str, str]]]:
    """The columns' names as they are written, and the rows."""
    lines = read_text(path).split("\n")
    headers = (
        (number, delimiter)
        for number, line in enumerate(lines[:HEADER_WITHIN_LINES])
        for delimiter in sorted(DELIMITERS, key=line.count, reverse=True)
        if id_column in _cells(line, delimiter)
    )
    start, delimiter = next(headers, (None, ""))
    if start is None:
        raise refuse(path, f"no header with a {id_column} column; columns are separated by tabs")
    reader = csv.reader(io.StringIO("\n".join(lines[start:])), delimiter=delimiter, strict=True)
    try:
        cells = [(start + reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise refuse(path, f"line {start + reader.line_num}: {error}") from error
    titles = [name.strip("\"'") for name in cells[0][1]]
    columns = [*map(key, titles)]
    if twice := [name for name in columns if name and columns.count(name) > 1]:
        raise refuse(path, f"the column {twice[0]} appears twice")
    rows = []
    for number, row in cells[1:]:
        if any(row[len(columns) :]) and not row[0].startswith("#"):
            raise refuse(path, f"line {number} has more cells than the header has columns")
        if any(row):
            rows.append(dict(zip(columns, [*row, *[""] * len(columns)], strict=False)))
    return titles, rows


def read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise refuse(path, f"not valid JSON: {error.msg} in line {error.lineno}") from error
    except (RecursionError, ValueError) as error:
        raise refuse(path, "not valid JSON: nested too deeply, or a number is too long") from error
    if not isinstance(content, dict):
        raise refuse(path, "holds no JSON object")
    return content


def field(content: object, name: str) -> Any:
    """A member of a JSON object, whatever its letter case; None if there is none."""
    if not isinstance(content, dict):
        return None
    return next((value for written, value in content.items() if key(written) == key(name)), None)


class Copied(str):
    """A cell of a user's table. A number stays one, and a sign that runs nothing stays bare."""


def _cell(value: object) -> str:
    if value is None:
        return MISSING
    if isinstance(value, Copied) and _HARMLESS.fullmatch(value):
        return value
    text = f"{value:.8g}" if isinstance(value, float) else " ".join(str(value).split())
    if isinstance(value, Path):  # whose spaces count
        text = re.sub(r"[^\S ]", " ", str(value))
    return f"'{text}" if isinstance(value, str) and _NEEDS_APOSTROPHE.match(text) else text


def text_of(cell: str) -> str | None:
    """The text that a cell was written from."""
    text = " ".join(cell.replace("\0", "").split())
    if text in ("", MISSING):
        return None
    return text.removeprefix("'") if _NEEDS_APOSTROPHE.match(text) else text


def write_table(path: Path, columns: Sequence[str], rows: Iterable[Mapping[str, object]]) -> Path:
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)
    return write_text(path, text.getvalue())
