"""The dataset's own columns on participants and sessions, for the cohort's tables."""

import os
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from bidsapp.dataset.rows import SESSION_COLUMNS, Row, Rows
from bidsapp.errors import DataError
from bidsapp.outputs.names import ScanId
from bidsapp.tables import field as member_of
from bidsapp.tables import key, read_json, read_titled_table, text_of
from bidsapp.text import require_decoded
from bidsapp.wording import listed

PARTICIPANTS, SESSIONS = "participants", "sessions"
_IDS = ("", "participant_id", "session_id")
_DESCRIBING = ("LongName", "Description", "Levels", "Units", "TermURL")


class Covariate(NamedTuple):
    #: `PARTICIPANTS` or `SESSIONS`.
    level: str
    key: str


@dataclass
class Covariates:
    """Cells are text, as the dataset has them."""

    #: Each column's name as it is first written, and its entry in the dataset's dictionary.
    columns: dict[Covariate, tuple[str, dict[str, Any]]] = field(default_factory=dict)
    cells: dict[ScanId, dict[Covariate, str | None]] = field(default_factory=dict)
    #: What could not be taken over, a line each.
    problems: list[str] = field(default_factory=list)

    def value(self, scan: ScanId, name: str) -> str | None:
        """The session's, or where it has no such cell the participant's."""
        cells = self.cells.get(scan, {})
        return cells.get(Covariate(SESSIONS, name), cells.get(Covariate(PARTICIPANTS, name)))

    def named(self, taken: Collection[str]) -> dict[str, Covariate]:
        """A name that is taken, in any letter case, gets its table's name before it."""
        used, names = {*map(key, taken)}, dict[Covariate, str]()
        for column in sorted(self.columns, key=lambda column: column.level != SESSIONS):
            name, others = self.columns[column][0], {c.key for c in self.columns} - {column.key}
            while key(name) in used or key(name) in others:
                name = f"{column.level}_{name}"
            used.add(key(names.setdefault(column, name)))
        return {names[c]: c for c in sorted(self.columns, key=lambda c: c.level == SESSIONS)}

    def row(self, scan: ScanId, named: dict[str, Covariate]) -> dict[str, str | None]:
        own = self.cells.get(scan, {})
        return {
            name: self.value(scan, one.key) if one.level == SESSIONS else own.get(one)
            for name, one in named.items()
        }

    def entry(self, column: Covariate) -> dict[str, Any]:
        written, said = self.columns[column]
        return {"Description": f"The column {written} of the dataset's {column.level}"} | said


class _Reader:
    def __init__(self, root: Path) -> None:
        self.root, self.found, self.rows = root, Covariates(), Rows(root, self._read)

    def _level(self, table: Path) -> str:
        return PARTICIPANTS if table.stem == PARTICIPANTS else SESSIONS

    def _dictionary(self, table: Path) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        inherited = self.root / f"{self._level(table)}.json"
        for path in dict.fromkeys([inherited, table.with_suffix(".json")]):
            try:
                entries |= read_json(path) if path.exists() else {}
            except DataError as error:
                self.found.problems.append(f"A dictionary is left out: {error}")
        return entries

    def _read(self, table: Path, id_column: str) -> list[Row]:
        if not os.path.lexists(table):
            return []
        try:
            titles, rows = read_titled_table(table, id_column)
        except DataError as error:
            self.found.problems.append(f"A table's columns are left out: {error}")
            return []
        try:
            require_decoded(table, [titles, rows])
        except DataError as error:
            self.found.problems.append(f"Some letters are lost in the tables: {error}")
        dictionary = self._dictionary(table)
        for title in (title for title in titles if key(title) not in _IDS):
            said = {name: member_of(member_of(dictionary, title), name) for name in _DESCRIBING}
            entry = {name: value for name, value in said.items() if value}
            self.found.columns.setdefault(Covariate(self._level(table), key(title)), (title, entry))
        return rows

    def _tables(self, scan: ScanId) -> Iterator[tuple[Path, list[Row]]]:
        """A set that has no session gets what all of its subject's sessions agree on."""
        if not scan.session:
            table = self.rows.sessions_table(scan)
            sessions = self.rows.by_label(table, "session_id").values()
            yield table, [row for rows in sessions for row in rows]
        for table, groups in self.rows.of(scan):
            yield table, next(filter(None, groups), [])

    def add(self, scan: ScanId) -> None:
        cells = self.found.cells.setdefault(scan, {})
        for table, rows in self._tables(scan):
            sessions = {row.get(name) for row in rows for name in SESSION_COLUMNS if name in row}
            for name in (name for row in rows[:1] for name in row if name not in _IDS):
                first, *others = {text_of(row[name]) for row in rows} - {None} or {None}
                cells.setdefault(Covariate(self._level(table), name), None if others else first)
                if others and len(sessions) < 2:
                    self.found.problems.append(
                        f"{table}: the rows of {scan} differ in {name}, which is left as n/a"
                    )


def read_covariates(root: Path, scans: Sequence[ScanId]) -> Covariates:
    """A table that cannot be read costs its columns and a line, and stops nothing."""
    reader = _Reader(root)
    for scan in scans:
        reader.add(scan)
    found = reader.found
    found.problems = [*dict.fromkeys(found.problems)]
    if (lacking := [scan for scan in scans if not found.cells[scan]]) and found.columns:
        found.problems.append(f"The dataset's tables have no row for {listed(lacking, 10)}.")
    return found
