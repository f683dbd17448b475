"""A subject's page, made from the records of all its sessions in the output folder."""

from collections.abc import Mapping
from pathlib import Path

from bidsapp.files import locked
from bidsapp.labels import PARCELS, SIDES
from bidsapp.outputs import names
from bidsapp.outputs.names import ScanId
from bidsapp.outputs.ratings import RATINGS
from bidsapp.outputs.records import Rows, known_scans, read_failure, read_record
from bidsapp.reports.pages import write_page


def _volume_rows(volumes: dict[str, float | None]) -> list[tuple[str, list[float | None]]]:
    """Each name with its left, right and total volume in ml."""
    ml = {name: None if value is None else value / 1000 for name, value in volumes.items()}
    rows: list[tuple[str, list[float | None]]] = []
    for name, value in ml.items():
        bare = name.removeprefix("Left-")
        if bare != name and (right := ml.get(f"Right-{bare}")) is not None:
            rows.append((bare, [value, right, (value or 0) + right]))
        elif not (name.startswith("Right-") and f"Left-{name.removeprefix('Right-')}" in ml):
            rows.append((name, [value]))
    return rows


def _parcel_rows(rows: Rows) -> list[tuple[str, list[Mapping[str, float]]]]:
    """Each name with its left and its right row."""
    pairs = [("whole cortex", [side.whole for side in SIDES])]
    labels = zip(PARCELS, *(side.parcels for side in SIDES), strict=True)
    pairs += [(parcel.name, [left.name, right.name]) for parcel, left, right in labels]
    return [(name, [rows[one] for one in both]) for name, both in pairs if rows]


def write_subject_report(output_dir: Path, subject: str) -> Path:
    path = output_dir / ScanId(subject).report
    # Sessions may finish in several jobs at once: whoever writes last has seen them all.
    with locked(output_dir / f"sub-{subject}"):
        sections, viewers = [], {}
        for scan in known_scans(output_dir, subject):
            record = read_record(output_dir, scan)
            if record:
                voxels = scan.figure(names.VIEWER).as_posix()
                viewers[str(scan)] = voxels if voxels in record.files else None
            sections.append(
                {
                    "scan": scan,
                    "record": record,
                    "volumes": _volume_rows(record.volumes) if record else [],
                    "parcels": _parcel_rows(record.cortex) if record else [],
                    "failure": read_failure(output_dir, scan, record),
                }
            )
        values = {"subject": subject, "sections": sections, "viewers": viewers}
        return write_page("subject.html", path, **values, ratings=RATINGS)
