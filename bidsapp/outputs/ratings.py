"""The user's ratings of the scans, in a file that anatseg reads and never writes."""

import os
import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

from bidsapp.errors import refuse
from bidsapp.outputs import names
from bidsapp.outputs.names import ScanId
from bidsapp.tables import MISSING, label_of, read_table, text_of
from bidsapp.text import require_decoded

RATINGS = {
    "pass": "The user accepts the result",
    "doubtful": "The user has a doubt",
    "fail": "The user rejects the result",
}
_EMPTY = ("", MISSING, "na", "nan")


class Rating(NamedTuple):
    #: One of `RATINGS`, or None for a note alone.
    rating: str | None
    note: str | None


def _label(cell: str, prefix: str) -> str:
    return "" if cell.lower() in _EMPTY else label_of(cell, prefix)


def _rows(path: Path) -> Iterator[tuple[ScanId, Rating]]:
    for row in read_table(path, "participant_id"):
        if "rating" not in row:
            raise refuse(path, "it has no rating column")
        subject, word = row["participant_id"], row["rating"].strip("'").lower()
        if subject.startswith("#"):
            continue
        scan = ScanId(_label(subject, "sub-"), _label(row.get("session_id", ""), "ses-"))
        if not re.fullmatch("[A-Za-z0-9+]+", scan.subject + scan.session) or not scan.subject:
            raise refuse(path, f"{' '.join(row.values()).strip()!r} names no participant's scan")
        if word not in (*RATINGS, *_EMPTY):
            raise refuse(path, f"{scan} is rated {row['rating']!r}, not pass, doubtful or fail")
        require_decoded(path, note := text_of(row.get("note", "")))
        if word in RATINGS or note:
            yield scan, Rating(word if word in RATINGS else None, note)


def _loosely(scan: ScanId) -> ScanId:
    """A spreadsheet drops leading zeros, and people change case."""
    return ScanId(*(re.sub("^0+(?=.)", "", part.lower()) for part in (scan.subject, scan.session)))


def read_ratings(output_dir: Path, scans: Collection[ScanId]) -> dict[ScanId, Rating]:
    """All ratings, even beyond `scans`. A row without a session rates the unrated sessions."""
    path = output_dir / names.RATINGS
    if not os.path.lexists(path):
        return {}
    alike: dict[ScanId, set[ScanId]] = defaultdict(set)
    for scan in (*scans, *(ScanId(scan.subject) for scan in scans)):
        alike[_loosely(scan)].add(scan)
    ratings: dict[ScanId, Rating] = {}
    for written, rating in _rows(path):
        meant = alike.get(_loosely(written), {written})
        scan = min(meant) if len(meant) == 1 else written
        if ratings.setdefault(scan, rating) != rating:
            raise refuse(path, f"{scan} has two rows that differ; keep one")
    inherited = {s: ratings[ScanId(s.subject)] for s in scans if ScanId(s.subject) in ratings}
    spent = {ScanId(scan.subject) for scan in inherited} - set(scans)
    return inherited | {scan: rating for scan, rating in ratings.items() if scan not in spent}
