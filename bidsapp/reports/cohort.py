"""The cohort: every scan's state, volumes and measures, and their tables."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bidsapp.files import write_json
from bidsapp.outputs import names
from bidsapp.outputs.measures import MEASURES, WORSE
from bidsapp.outputs.morphometry import as_freesurfer, freesurfer_dictionary
from bidsapp.outputs.names import ScanId
from bidsapp.outputs.records import read_failure, read_record
from bidsapp.tables import write_table

STATUSES = {
    "failed": "The last run refused the scan or failed on it",
    "missing": "The dataset has the scan, and the output folder has no finished result",
    "flagged": "Done, with a doubt",
    "ok": "Done, with no doubt",
}
HEADLINE_VOLUMES = ("brain", "intracranial", "GM", "WM", "CSF")
# Tukey's far fences. Smaller cohorts have no quartiles to speak of.
FENCE = 3.0
MIN_COHORT = 8


@dataclass
class Member:
    scan: ScanId
    status: str
    notes: list[str]
    model: str | None = None
    volumes: dict[str, float | None] = field(default_factory=dict)
    measures: dict[str, float | None] = field(default_factory=dict)
    #: By FreeSurfer's names for the columns.
    cortex: dict[str, float | None] = field(default_factory=dict)
    outliers: list[str] = field(default_factory=list)

    def value(self, name: str) -> float | None:
        return self.volumes.get(name, self.measures.get(name))


def _member(output_dir: Path, scan: ScanId) -> Member:
    if failure := read_failure(output_dir, scan):
        return Member(scan, "failed", [failure])
    record = read_record(output_dir, scan)
    if record is None or not (output_dir / scan.anat(names.QC)).exists():
        return Member(scan, "missing", [])
    status = "flagged" if record["flags"] else "ok"
    model, volumes = record["model"]["Name"], record["volumes"]
    cortex = as_freesurfer(record.get("cortex", {}), volumes)
    return Member(scan, status, record["flags"], model, volumes, record["measures"], cortex)


def column(members: Sequence[Member], name: str) -> np.ndarray:
    return np.array([member.value(name) for member in members], dtype=float)


def volume_names(members: Iterable[Member]) -> list[str]:
    return list(dict.fromkeys(name for member in members for name in member.volumes))


def mark_outliers(members: Sequence[Member]) -> None:
    for name in [*volume_names(members), *WORSE]:
        values = column(members, name)
        if np.isfinite(values).sum() < MIN_COHORT:
            continue
        low, high = np.nanpercentile(values, [25, 75])
        reach = FENCE * max(high - low, 0.01 * abs(high))
        under = (values < low - reach) & (WORSE.get(name) != "high")
        over = (values > high + reach) & (WORSE.get(name) != "low")
        for index in np.flatnonzero(under | over).tolist():
            members[index].outliers.append(name)


def gather(output_dir: Path, scans: Iterable[ScanId]) -> list[Member]:
    members = [_member(output_dir, scan) for scan in sorted(set(scans))]
    mark_outliers(members)
    return members


def write_tables(output_dir: Path, members: Sequence[Member]) -> list[Path]:
    shared: dict[str, dict[str, object]] = {
        "participant_id": {"Description": "The subject"},
        "session_id": {"Description": "The session; n/a where there are none"},
        "status": {"Description": "The state of the scan", "Levels": STATUSES},
        "model": {"Description": "The model that segmented the scan"},
    }
    measured = {name for member in members for name in member.measures}
    dictionaries = {
        names.GROUP_VOLUMES: shared
        | {n: {"Description": f"Volume of {n}", "Units": "mm^3"} for n in volume_names(members)},
        names.GROUP_CORTEX: shared | freesurfer_dictionary(),
        names.GROUP_QC: shared
        | {
            "n_flags": {"Description": "The number of flags"},
            "flags": {"Description": "The flags, or the cause of the failure, joined by ' | '"},
            "outliers": {"Description": f"What lies over {FENCE:g} IQR beyond the quartiles"},
        }
        | {name: {"Description": text} for name, text in MEASURES.items() if name in measured},
    }
    rows = [
        {
            **member.volumes,
            **member.measures,
            **member.cortex,
            "participant_id": member.scan.parts[0],
            "session_id": member.scan.parts[1] if member.scan.session else None,
            "status": member.status,
            "model": member.model,
            "n_flags": len(member.notes) if member.model else None,
            "flags": " | ".join(member.notes) or None,
            "outliers": ", ".join(member.outliers) or None,
        }
        for member in members
    ]
    for name, dictionary in dictionaries.items():
        write_json((output_dir / name).with_suffix(".json"), dictionary)
    return [write_table(output_dir / n, list(columns), rows) for n, columns in dictionaries.items()]
