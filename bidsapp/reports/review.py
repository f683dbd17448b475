"""What the pages of a folder share: the scans to go through, and the ratings that were saved."""

import hashlib
import json
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from bidsapp.dataset.scans import contents_of
from bidsapp.errors import DataError
from bidsapp.files import locked, write_text
from bidsapp.outputs import names
from bidsapp.outputs.names import ScanId
from bidsapp.outputs.ratings import Rating, read_ratings
from bidsapp.outputs.records import Record, known_scans, read_record
from bidsapp.reports.pages import SCRIPT_START, as_script, write_page

FORMAT_VERSION = 1
Review = dict[str, Any]


def _entry(record: Record, earlier: Mapping[str, Any]) -> dict[str, Any]:
    """What the group level said of a result holds until that is computed again."""
    result = record.fingerprint[:8]
    outliers = earlier["outliers"] if earlier.get("result") == result else []
    return {"result": result, "flagged": bool(record.flags), "outliers": outliers}


def _entries(output_dir: Path, scans: Iterable[ScanId], earlier: Review) -> Review:
    records = ((str(scan), read_record(output_dir, scan)) for scan in scans)
    return {name: _entry(record, earlier.get(name, {})) for name, record in records if record}


def _read(output_dir: Path) -> Review | None:
    try:
        script = (output_dir / names.REVIEW_LIST).read_text()
        review = json.loads(script.removeprefix(SCRIPT_START).rstrip(";\n"))
        return dict(review) if review["format_version"] == FORMAT_VERSION else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _write(output_dir: Path, review: Review) -> None:
    page = names.GROUP_REPORT if (output_dir / names.GROUP_REPORT).exists() else None
    content = {**review, "format_version": FORMAT_VERSION, "cohort": page}
    write_text(output_dir / names.REVIEW_LIST, as_script(content))
    write_page("store.html", output_dir / names.REVIEW_STORE)


def ratings_file(output_dir: Path) -> Review | None:
    """By this, a browser tells whether ratings.tsv has been replaced since it last saved one."""
    if not (path := output_dir / names.RATINGS).is_file():
        return None
    modified = path.stat().st_mtime_ns
    return {"stamp": f"{modified} {contents_of(path)[:16]}", "modified": modified // 10**6}


def ranking(scans: Iterable[ScanId]) -> str:
    """Tells one order of a cohort's table from another."""
    return hashlib.sha256(" ".join(map(str, scans)).encode()).hexdigest()[:16]


class Filed(NamedTuple):
    file: Review | None
    ratings: Mapping[ScanId, Rating]

    @property
    def listed(self) -> Review:
        return {
            "file": self.file,
            "ratings": {str(s): r._asdict() for s, r in self.ratings.items()},
        }


def read_filed(output_dir: Path, scans: Collection[ScanId]) -> Filed:
    return Filed(ratings_file(output_dir), read_ratings(output_dir, scans))


def list_subjects(output_dir: Path, subjects: Sequence[str]) -> None:
    """The others' records are read only if the folder has no list yet."""
    with locked(output_dir / "logs"):
        if (earlier := _read(output_dir)) is None:
            review = {"scans": _entries(output_dir, known_scans(output_dir), {}), "ratings": {}}
        else:
            chosen, known = set(subjects), earlier["scans"]
            scans = {n: one for n, one in known.items() if ScanId.parse(n).subject not in chosen}
            for subject in subjects:
                scans |= _entries(output_dir, known_scans(output_dir, subject), known)
            review = earlier | {"scans": scans}
        if ratings_file(output_dir) != review.get("file"):
            with suppress(DataError):  # it stops no scan, and the group level says what is wrong
                review |= read_filed(output_dir, known_scans(output_dir)).listed
        if review != earlier or not (output_dir / names.REVIEW_STORE).exists():
            _write(output_dir, review)


def list_cohort(
    output_dir: Path, outliers: Mapping[ScanId, Sequence[Sequence[str]]], filed: Filed
) -> None:
    """`outliers` has every scan of the cohort's table, in its order."""
    with locked(output_dir / "logs"):
        earlier = (_read(output_dir) or {}).get("scans", {})
        scans = _entries(output_dir, known_scans(output_dir), earlier)
        for scan, measures in outliers.items():
            if str(scan) in scans:
                scans[str(scan)]["outliers"] = measures
        order = {"order": [*map(str, outliers)], "ranking": ranking(outliers)}
        _write(output_dir, {"scans": scans, **order, **filed.listed})
