"""Which rows of a dataset's tables are a scan's, however their labels are written."""

from collections.abc import Callable, Iterator
from pathlib import Path

from bidsapp.outputs.names import ScanId
from bidsapp.tables import MISSING, label_of, loosely

Row = dict[str, str]
SESSION_COLUMNS = ("session_id", "session", "ses", "session_label", "ses_id")


def _names(written: str, label: str, folder: Path, prefix: str) -> bool:
    """A label that is only loosely the same counts unless another folder owns the row."""
    alike = loosely(written) == loosely(label)
    return written == label or (alike and not (folder / f"{prefix}{written}").is_dir())


class Rows:
    """`read` takes a table and its column of labels. It is called once for each, when needed."""

    def __init__(self, root: Path, read: Callable[[Path, str], list[Row]]) -> None:
        self.root, self._read = root, read
        self._tables: dict[Path, dict[str, list[Row]]] = {}

    def by_label(self, table: Path, id_column: str) -> dict[str, list[Row]]:
        """The labels have no case and no leading zeros."""
        if table not in self._tables:
            rows: dict[str, list[Row]] = {}
            for row in self._read(table, id_column):
                label = label_of(row[id_column], "(sub|ses)-")
                rows.setdefault(loosely(label), []).append(row)
            self._tables[table] = rows
        return self._tables[table]

    def of(self, scan: ScanId) -> Iterator[tuple[Path, list[list[Row]]]]:
        """The tables of sessions and then of participants, with rows by how well they fit."""
        root, subject = self.root, scan.parts[0]
        if scan.session:
            table = self.sessions_table(scan)
            yield table, [self._named(table, "session_id", scan.parts[1], root / subject)]
        for table in (root / "sessions.tsv", root / "participants.tsv"):
            yield table, self._by_session(self._named(table, "participant_id", subject, root), scan)

    def sessions_table(self, scan: ScanId) -> Path:
        return self.root / scan.parts[0] / f"{scan.parts[0]}_sessions.tsv"

    def _named(self, table: Path, id_column: str, name: str, folder: Path) -> list[Row]:
        prefix, label = name[:4], name[4:]
        alike = self.by_label(table, id_column).get(loosely(label), [])
        written = [(label_of(row[id_column], prefix), row) for row in alike]
        exact = [row for name, row in written if name == label]
        return exact or [row for name, row in written if _names(name, label, folder, prefix)]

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
