"""A scan's age, from the most specific of the dataset's tables that gives one."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean

from bidsapp.dataset.age_text import AgeColumn, age_column, months_in, parse_age
from bidsapp.errors import DataError, refuse
from bidsapp.installed import INFANT_MONTHS
from bidsapp.outputs.names import ScanId
from bidsapp.tables import HEADER_WITHIN_LINES, MISSING, field, key, label_of, read_json, read_table
from bidsapp.text import read_text

Row = dict[str, str]
SESSION_COLUMNS = ("session_id", "session", "ses", "session_label", "ses_id")
# Beside such a `birth_age`, a `scan_age` without a unit is in postmenstrual weeks, as dHCP's is.
GESTATION_WEEKS = (20, 46)
# Control characters, or what UTF-16 makes of plain letters once it has lost a byte.
_DAMAGE = re.compile(f"[\0-\x08\x0e-\x1f]|[{''.join(chr(n << 8) for n in range(9, 127))}]{{4}}")


@dataclass(frozen=True)
class Age:
    months: float
    source: str


def mean_age(ages: Sequence[Age]) -> Age | None:
    """The age of a subject's reference, from the ages of its sessions."""
    if len({age.months for age in ages}) < 2:
        return next(iter(ages), None)
    return Age(fmean(age.months for age in ages), "the mean of its sessions")


def _names(written: str, label: str, folder: Path, prefix: str) -> bool:
    """A spreadsheet drops leading zeros and people change case; another folder may own the row."""
    alike = written.lower().lstrip("0") == label.lower().lstrip("0")
    return written == label or (alike and not (folder / f"{prefix}{written}").is_dir())


def _is_damaged(text: str, id_column: str) -> bool:
    """Below a sound header that names no age, no damage can have cost one."""
    header = next((line for line in text.split("\n") if id_column in key(line)), text)
    return bool(_DAMAGE.search(text if _mentions_age(text) else header))


def _mentions_age(text: str) -> bool:
    lines = text.split("\n")[:HEADER_WITHIN_LINES]
    cells = (cell for line in lines for cell in re.split(r"[\t;,|]| {2,}", line))
    words = (word for line in lines for word in line.split())
    return any(age_column(key(name.strip(" \"'"))) for name in (*cells, *words))


def _unit(column: AgeColumn, sidecars: Sequence[Path]) -> float | None:
    for sidecar in sidecars:
        if sidecar.exists() and (unit := field(field(read_json(sidecar), column.name), "Units")):
            if (factor := months_in(str(unit))) is None:
                raise refuse(sidecar, f"age in {unit!r}: not years, months, weeks or days")
            return factor
    return column.months_per_unit


class Ages:
    """Each table is read once, and only when a scan needs it."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self._tables: dict[Path, dict[str, list[Row]]] = {}
        self._damaged: set[Path] = set()

    def of(self, scan: ScanId, files: Collection[Path] = ()) -> Age | None:
        """`files` are the scan's images, whose own rows in a scans table come first."""
        damaged = []
        for table, sidecars, groups in self._places(scan, {path.name for path in files}):
            damaged += [table] * (table in self._damaged and not any(groups))
            for rows in groups:
                if age := self._age(table, [table.with_suffix(".json"), *sidecars], rows, scan):
                    return age
        if damaged:
            raise refuse(damaged[0], f"it is damaged, so the age of {scan} may be lost")
        return None

    def _places(
        self, scan: ScanId, names: set[str]
    ) -> Iterator[tuple[Path, list[Path], list[list[Row]]]]:
        """Tables, the sidecars that they inherit, and their rows by how well they fit the scan."""
        root, subject = self.root, scan.parts[0]
        folder, inherited = root / subject, [root / subject / f"{subject}_scans.json"]
        for level in dict.fromkeys([scan, ScanId(scan.subject)]):
            table = root.joinpath(*level.parts, f"{level}_scans.tsv")
            rows = [row for rows in self._rows(table, "filename").values() for row in rows]
            if level != scan:
                rows = [row for row in rows if f"{scan}_" in row["filename"]]
            images = [row for row in rows if re.split(r"[/\\]", row["filename"])[-1] in names]
            anatomy = [row for row in rows if re.search(r"\banat[/\\]", row["filename"])]
            yield table, [*inherited, root / "scans.json"], [images, anatomy, rows]
        if scan.session:
            table = folder / f"{subject}_sessions.tsv"
            rows = self._rows_of(table, "session_id", scan.parts[1], folder)
            yield table, [root / "sessions.json"], [rows]
        for table in (root / "sessions.tsv", root / "participants.tsv"):
            rows = self._rows_of(table, "participant_id", subject, root)
            yield table, [], self._by_session(rows, scan)

    def _by_session(self, rows: list[Row], scan: ScanId) -> list[list[Row]]:
        """The session's own rows, and then those of no session."""
        if not scan.session:
            return [rows]
        specific, general, folder = [], [], self.root / scan.parts[0]
        for row in rows:
            written = label_of(next((row[c] for c in SESSION_COLUMNS if c in row), ""), "ses-")
            if written.lower() in ("", MISSING):
                general.append(row)
            elif _names(written, scan.session, folder, "ses-"):
                specific.append(row)
        return [specific, general]

    def _rows(self, table: Path, id_column: str) -> dict[str, list[Row]]:
        """By their label without case and leading zeros. A table without ages may have any form."""
        if table not in self._tables:
            rows: dict[str, list[Row]] = {}
            text = read_text(table) if table.exists() or table.is_symlink() else ""
            if _is_damaged(text, id_column):
                self._damaged.add(table)
            if _mentions_age(text):
                for row in read_table(table, id_column):
                    label = label_of(row[id_column], "(sub|ses)-")
                    rows.setdefault(label.lower().lstrip("0"), []).append(row)
            self._tables[table] = rows
        return self._tables[table]

    def _rows_of(self, table: Path, id_column: str, name: str, folder: Path) -> list[Row]:
        prefix, label = name[:4], name[4:]
        alike = self._rows(table, id_column).get(label.lower().lstrip("0"), [])
        written = [(label_of(row[id_column], prefix), row) for row in alike]
        exact = [row for name, row in written if name == label]
        return exact or [row for name, row in written if _names(name, label, folder, prefix)]

    def _birth_weeks(self, row: Row, scan: ScanId) -> float | None:
        table, rows = self.root / "participants.tsv", [row]
        if table.is_file() and "birth_age" in read_text(table).partition("\n")[0].lower():
            rows += [
                other
                for other in read_table(table, "participant_id")
                if label_of(other["participant_id"], "sub-") == scan.subject
            ]
        weeks = (parse_age(row.get("birth_age", ""), 1.0) for row in rows)
        return next((w for w in weeks if w and GESTATION_WEEKS[0] < w < GESTATION_WEEKS[1]), None)

    def _of_row(self, table: Path, sidecars: list[Path], row: Row, scan: ScanId) -> Age | None:
        """The age at the scan comes before a plain age, and a finer unit before a coarser one."""
        units = {column: _unit(column, sidecars) for column in filter(None, map(age_column, row))}
        for column in sorted(units, key=lambda column: (not column.at_scan, units[column] or 12)):
            if (months := parse_age(row[column.name], units[column] or 12)) is None:
                continue
            source = f"{column.name} in {table.name}"
            if units[column] or re.search(r"[a-df-z]", row[column.name].lower()):
                return Age(months, source)
            if column.name == "scan_age" and (birth := self._birth_weeks(row, scan)):
                weeks = max(months / 12 - birth, 0)
                return Age(weeks * (months_in("weeks") or 0), f"{source}, in weeks, less birth_age")
            return Age(months, f"{source}, which has no unit")
        return None

    def _age(self, table: Path, sidecars: list[Path], rows: list[Row], scan: ScanId) -> Age | None:
        try:
            ages = {age for row in rows if (age := self._of_row(table, sidecars, row, scan))}
        except ValueError as error:
            raise refuse(table, f"{scan}: {error}") from error
        if len({age.months < INFANT_MONTHS for age in ages}) > 1:
            raise refuse(table, f"{scan} has several rows with different ages")
        youngest = min(ages, key=lambda age: (age.months, age.source), default=None)
        if youngest and len({age.months for age in ages}) > 1:
            return Age(youngest.months, f"{youngest.source}, the youngest of {len(ages)} there")
        return youngest


def find_age(
    ages: Ages, scan: ScanId, files: Collection[Path], decides_model: bool
) -> tuple[Age | None, list[str]]:
    """The age, and remarks. One that cannot be read is refused only if it decides the model."""
    try:
        return ages.of(scan, files), []
    except DataError as error:
        if decides_model:
            raise DataError(f"{error} (or pass --age-months)") from error
        return None, [f"The age is unknown: {str(error).removeprefix(f'{ages.root}/')}."]
