"""A scan's age, from the most specific of the dataset's tables that gives one."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean

from bidsapp.dataset.age_text import AgeColumn, age_column, months_in, parse_age
from bidsapp.dataset.rows import Row, Rows
from bidsapp.errors import DataError, refuse
from bidsapp.installed import INFANT_MONTHS
from bidsapp.outputs.names import ScanId
from bidsapp.tables import HEADER_WITHIN_LINES, field, key, label_of, read_json, read_table
from bidsapp.text import read_text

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
        self.root, self._rows = root, Rows(root, self._read)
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
        inherited = [root / subject / f"{subject}_scans.json"]
        for level in dict.fromkeys([scan, ScanId(scan.subject)]):
            table = root.joinpath(*level.parts, f"{level}_scans.tsv")
            rows = [row for rows in self._rows.by_label(table, "filename").values() for row in rows]
            if level != scan:
                rows = [row for row in rows if f"{scan}_" in row["filename"]]
            images = [row for row in rows if re.split(r"[/\\]", row["filename"])[-1] in names]
            anatomy = [row for row in rows if re.search(r"\banat[/\\]", row["filename"])]
            yield table, [*inherited, root / "scans.json"], [images, anatomy, rows]
        for table, groups in self._rows.of(scan):
            yield table, [root / "sessions.json"] * (table.parent != root), groups

    def _read(self, table: Path, id_column: str) -> list[Row]:
        """A table without ages may have any form."""
        text = read_text(table) if table.exists() or table.is_symlink() else ""
        if _is_damaged(text, id_column):
            self._damaged.add(table)
        return read_table(table, id_column) if _mentions_age(text) else []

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
