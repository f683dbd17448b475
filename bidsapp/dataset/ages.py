"""Ages, from participants.tsv and the subjects' sessions.tsv."""

import re
from dataclasses import dataclass
from pathlib import Path

from bidsapp.dataset.names import ScanId
from bidsapp.dataset.tables import field, key, read_json, read_table
from bidsapp.errors import refuse

_MONTHS_IN = {
    **dict.fromkeys(("y", "yr", "year"), 12.0),
    **dict.fromkeys(("m", "mo", "month"), 1.0),
    **dict.fromkeys(("w", "wk", "week"), 7 / 30.4375),
    **dict.fromkeys(("d", "day"), 1 / 30.4375),
}
_UNKNOWN = {"", "n/a", "na", "nan", "#n/a", "none", "null", "-", "?", "unknown"}
_NUMBER = r"\d*[.,]?\d+(?:e[+-]?\d{1,2})?"
_AGE = re.compile(rf"[>+]?\s*({_NUMBER})(?:\s*[-\u2013]\s*({_NUMBER}))?\s*\+?\s*([a-z]*)")
_COLUMN = re.compile(r"age(?:_?\(?(?:in_)?([a-z]+)\)?)?")
OLDEST_MONTHS = 125 * 12


@dataclass(frozen=True)
class Age:
    months: float
    source: str


def _months_in(unit: str) -> float | None:
    return _MONTHS_IN.get(key(unit).strip("()").removesuffix("(s").removesuffix("s"))


def parse_age(text: str, months_per_unit: float) -> float | None:
    """Months, or None for a missing value. A range gives its middle."""
    text = text.strip().strip("'").lower()
    if text in _UNKNOWN:
        return None
    match = _AGE.fullmatch(text)
    factor = _months_in(match[3]) if match and match[3] else months_per_unit
    if match is None or factor is None:
        raise ValueError(f"{text!r} is not an age")
    if re.fullmatch(r"[1-9]\d?,\d{3}", match[1]) and factor < 1:
        raise ValueError(f"the comma in {text!r} could mark decimals or thousands")
    ends = [float(number.replace(",", ".")) for number in match.groups()[:2] if number]
    months = factor * sum(ends) / len(ends)
    if months > OLDEST_MONTHS:
        raise ValueError(f"{text!r} is over 125 years; give the column's Units in its JSON sidecar")
    return months


class Ages:
    """Each table is read once, and only when a scan needs it."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self._tables: dict[Path, dict[str, list[dict[str, str]]]] = {}

    def of(self, scan: ScanId) -> Age | None:
        """The session's own age if it has one, else the participant's."""
        subject, top = scan.parts[0], self.root
        if scan.session:
            table = top / subject / f"{subject}_sessions.tsv"
            sidecars = [table.with_suffix(".json"), top / "sessions.json"]
            if age := self._look_up(table, sidecars, "session_id", scan.parts[1], scan):
                return age
        table = top / "participants.tsv"
        return self._look_up(table, [table.with_suffix(".json")], "participant_id", subject, scan)

    def _rows(self, table: Path, id_column: str, name: str) -> list[dict[str, str]]:
        prefix = name[:4]
        if table not in self._tables:
            rows: dict[str, list[dict[str, str]]] = {}
            for row in read_table(table, id_column):
                label = re.sub(f"^{prefix}", "", row[id_column].strip("'"), flags=re.IGNORECASE)
                rows.setdefault(label, []).append(row)
            self._tables[table] = rows
        rows, label = self._tables[table], name.removeprefix(prefix)
        if label in rows:
            return rows[label]
        # A spreadsheet drops leading zeros and people change case; another folder may own the row.
        owners = table.parent
        alike = [
            own
            for own in rows
            if own.lower().lstrip("0") == label.lower().lstrip("0")
            and not (own != label and (owners / f"{prefix}{own}").is_dir())
        ]
        return [row for own in alike for row in rows[own]]

    def _look_up(
        self, table: Path, sidecars: list[Path], id_column: str, name: str, scan: ScanId
    ) -> Age | None:
        if not (table.exists() or table.is_symlink()):
            return None
        ages = set()
        for row in self._rows(table, id_column, name):
            session = row.get("session_id", "").removeprefix("ses-")
            if id_column != "session_id" and scan.session and session not in ("", scan.session):
                continue
            matches = (_COLUMN.fullmatch(column) for column in sorted(row))
            column = next((m for m in matches if m and (not m[1] or _months_in(m[1]))), None)
            if column is not None:
                try:
                    ages.add(parse_age(row[column[0]], _unit(column[0], column[1], sidecars)))
                except ValueError as error:
                    raise refuse(table, f"{name}: {error} (or pass --age-months)") from error
        known = [age for age in ages if age is not None]
        if len(known) > 1:
            raise refuse(table, f"{name} has several rows with different ages")
        return Age(known[0], table.name) if known else None


def _unit(column: str, in_name: str | None, sidecars: list[Path]) -> float:
    for sidecar in sidecars:
        if sidecar.exists() and (unit := field(field(read_json(sidecar), column), "Units")):
            if (factor := _months_in(str(unit))) is None:
                raise refuse(sidecar, f"age in {unit!r}: not years, months, weeks or days")
            return factor
    return _months_in(in_name or "year") or 12.0
