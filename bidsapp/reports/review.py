"""What the pages of a folder share: the scans to go through, and the ratings that were saved."""

import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from bidsapp.files import locked, write_text
from bidsapp.outputs import names
from bidsapp.outputs.names import ScanId
from bidsapp.outputs.ratings import Rating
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


def _write(output_dir: Path, scans: Review, ratings: Review) -> None:
    page = names.GROUP_REPORT if (output_dir / names.GROUP_REPORT).exists() else None
    review = {"format_version": FORMAT_VERSION, "scans": scans, "ratings": ratings, "cohort": page}
    write_text(output_dir / names.REVIEW_LIST, as_script(review))
    write_page("store.html", output_dir / names.REVIEW_STORE)


def list_subjects(output_dir: Path, subjects: Sequence[str]) -> None:
    """The others' records are read only if the folder has no list yet."""
    with locked(output_dir / "logs"):
        if (review := _read(output_dir)) is None:
            return _write(output_dir, _entries(output_dir, known_scans(output_dir), {}), {})
        earlier, chosen = review["scans"], set(subjects)
        scans = {n: one for n, one in earlier.items() if ScanId.parse(n).subject not in chosen}
        for subject in subjects:
            scans |= _entries(output_dir, known_scans(output_dir, subject), earlier)
        if scans != earlier or not (output_dir / names.REVIEW_STORE).exists():
            _write(output_dir, scans, review["ratings"])


def list_cohort(
    output_dir: Path,
    outliers: Mapping[ScanId, Sequence[Sequence[str]]],
    ratings: Mapping[ScanId, Rating],
) -> None:
    with locked(output_dir / "logs"):
        earlier = (_read(output_dir) or {}).get("scans", {})
        scans = _entries(output_dir, known_scans(output_dir), earlier)
        for scan, measures in outliers.items():
            if str(scan) in scans:
                scans[str(scan)]["outliers"] = measures
        _write(output_dir, scans, {str(scan): one._asdict() for scan, one in ratings.items()})
