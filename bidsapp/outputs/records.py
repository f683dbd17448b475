"""The state of an output folder: which scans are done, with which files, and which failed."""

import hashlib
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypeVar

from pydantic import BaseModel, Field, TypeAdapter, field_validator, model_validator

from bidsapp.anatomy.parcel_table import INDICES, Morph
from bidsapp.contrasts import REFERENCES
from bidsapp.errors import UsageError
from bidsapp.files import has_checksum, write_json
from bidsapp.installed import DATA
from bidsapp.outputs import names
from bidsapp.outputs.names import ScanId
from bidsapp.outputs.quantities import Quantities, Quantity
from bidsapp.settings import Settings

FORMAT_VERSION = 1
#: What the measures mean in the records of releases that did not yet say so. It never changes.
RELEASED_MEASURES = TypeAdapter(dict[str, Quantity]).validate_json(
    (DATA / "released_measures.json").read_bytes()
)
#: A table's numbers, by the row's name and then by column.
Rows = Mapping[str, Mapping[str, Any]]


@dataclass(frozen=True)
class Figure:
    """A figure of the report. `front` and `back` are its pictures' paths in the output folder."""

    name: str
    title: str
    caption: str
    flicker: bool
    #: Names and colours.
    legend: list[tuple[str, str]]
    front: str
    back: str


@dataclass(frozen=True)
class Place:
    """Where a flag leads in the report."""

    figure: str
    labels: list[str]


@dataclass(frozen=True)
class NamedModel:
    Name: str
    SHA256: str


@dataclass(frozen=True)
class RecordedTable:
    columns: Quantities
    rows: dict[str, dict[str, float | None]]


class Entry(BaseModel, allow_inf_nan=False):
    format_version: int
    #: Present for a subject's reference, which stands for all of its sessions.
    joins_sessions: bool | None = None

    def write(self, path: Path) -> None:
        write_json(path, self.model_dump(mode="json", exclude_none=True))


class Failure(Entry):
    message: str


class Record(Entry):
    """What the pages and the group level know of a set. Earlier releases lack the optional keys."""

    #: False only where an earlier release was stopped while it wrote the set.
    complete: bool
    version: str
    fingerprint: str
    model: NamedModel
    summary: dict[str, str]
    flags: list[str]
    remarks: list[str]
    measures: dict[str, float | None]
    volumes: dict[str, float | None]
    figures: list[Figure]
    methods: list[str] = Field(min_length=1)
    #: Sizes, by the place in the output folder.
    files: dict[str, int]
    checksums: dict[str, str] = {}
    #: All that the results depend on. The fingerprint is its checksum.
    basis: dict[str, str] = {}
    #: The stamp of each image beside the scan's, by its place in the dataset; empty if not read.
    sources: dict[str, str] = {}
    meanings: Quantities = Field(default_factory=lambda: RELEASED_MEASURES)
    cortex: dict[str, dict[str, float | None]] = {}
    #: The other tables, by their names at the group level.
    tables: dict[str, RecordedTable] = {}
    places: dict[str, Place] = {}
    #: An age that the dataset's tables do not give for this set.
    age_months: float | None = None
    #: The age that chose the model and that the flags allowed for, wherever it came from.
    age_used_months: float | None = None
    #: The sides of the reference's voxels.
    voxel_mm: list[float] = []

    @model_validator(mode="after")
    def _from_the_summary(self) -> Self:
        """Earlier releases have those two only in words, and rounded."""
        if not self.voxel_mm:
            image = next((self.summary[c] for c in REFERENCES if c in self.summary), "")
            if sides := re.search(r"voxels of ([0-9.]+) x ([0-9.]+) x ([0-9.]+) mm", image):
                self.voxel_mm = [*map(float, sides.groups())]
            if age := re.search(r"aged ([0-9.]+) (months|years)", self.summary.get("Model", "")):
                self.age_used_months = float(age[1]) * (12 if age[2] == "years" else 1)
        return self

    @field_validator("cortex")
    @classmethod
    def _is_whole(cls, rows: Rows) -> Rows:
        if rows and any(rows.get(n, {}).keys() != Morph.__required_keys__ for n in INDICES):
            raise ValueError("a parcel lacks a number")
        return rows

    def is_changed(self, output_dir: Path, name: str) -> bool:
        """Whether one of its files no longer has its checksum."""
        return not has_checksum(output_dir / name, self.checksums.get(name))


Kind = TypeVar("Kind", bound=Entry)


def load(kind: type[Kind], path: Path) -> Kind | None:
    """None if the file is missing or damaged."""
    try:
        content = json.loads(path.read_bytes())
        if content["format_version"] > FORMAT_VERSION:
            raise UsageError(f"{path}: written by a newer anatseg; upgrade, or use another folder")
        return kind.model_validate(content)
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return None


def read_record(output_dir: Path, scan: ScanId) -> Record | None:
    """The record of a finished scan. It comes last, so an unfinished set has none."""
    record = load(Record, output_dir / scan.record)
    return record if record and record.complete else None


def read_failure(output_dir: Path, scan: ScanId, record: Record | None) -> str | None:
    """Why the last run failed, or that the record is damaged. `record` is `read_record`'s."""
    if failure := load(Failure, output_dir / scan.failure):
        return failure.message
    if record is None and (path := output_dir / scan.record).exists() and not load(Record, path):
        return f"{scan.record} is damaged: run the participant level again"
    return None


def write_failure(output_dir: Path, scan: ScanId, message: str, joined: bool = False) -> None:
    failure = Failure(format_version=FORMAT_VERSION, message=message, joins_sessions=joined or None)
    failure.write(output_dir / scan.failure)


def is_joined(output_dir: Path, subject: str) -> bool:
    """Whether the folder has one reference for the subject's sessions, or its failure."""
    paths = ScanId(subject).record, ScanId(subject).failure
    return any((entry := load(Entry, output_dir / path)) and entry.joins_sessions for path in paths)


def known_scans(output_dir: Path, subject: str = "*") -> list[ScanId]:
    """Every scan that has a record or a failure in the folder."""
    records = output_dir.glob(f"sub-{subject}/figures/sub-*_{names.RECORD}")
    failures = (output_dir / "logs" / names.FAILURES).glob("sub-*.json")
    prefixes = {path.name.removesuffix(f"_{names.RECORD}") for path in records}
    scans = map(ScanId.parse, prefixes | {path.stem for path in failures})
    return sorted(scan for scan in scans if subject in ("*", scan.subject))


def selected_scans(settings: Settings) -> list[ScanId]:
    """The known scans among those asked for. A subject's reference stands for any session."""
    session = next(iter(settings.sessions), "")
    return [
        scan
        for scan in known_scans(settings.output_dir)
        if settings.selects(scan.subject, scan.session)
        or (
            settings.selects(scan.subject, session)
            and is_joined(settings.output_dir, scan.subject)
            and not scan.session
        )
    ]


def of_the_other_mode(output_dir: Path, scan: ScanId, joined: bool | None) -> list[ScanId]:
    """The sets that give way to this one: a subject has its sessions' or a reference, not both."""
    if joined:
        return [other for other in known_scans(output_dir, scan.subject) if other.session]
    is_replaced = scan.session and is_joined(output_dir, scan.subject)
    return [ScanId(scan.subject)] if is_replaced else []


def clear_failures(output_dir: Path, scan: ScanId, record: Record) -> None:
    """Forget the failures of a scan that is now done, and of the sets that it has replaced."""
    for failed in (scan, *of_the_other_mode(output_dir, scan, record.joins_sessions)):
        (output_dir / failed.failure).unlink(missing_ok=True)


def fingerprint(basis: Mapping[str, str]) -> str:
    return hashlib.sha256(json.dumps(basis, sort_keys=True).encode()).hexdigest()
