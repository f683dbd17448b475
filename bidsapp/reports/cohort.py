"""The cohort: every scan's state, volumes, measures and rating, and its outliers."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from bidsapp.imaging.volume import Array
from bidsapp.outputs import names
from bidsapp.outputs.morphometry import as_freesurfer
from bidsapp.outputs.names import ScanId
from bidsapp.outputs.ratings import Rating
from bidsapp.outputs.records import read_failure, read_record
from bidsapp.reports.columns import HEAD, Column, columns_for
from bidsapp.reports.outliers import find_outliers

STATUSES = {
    "failed": "The last run refused the scan or failed on it",
    "missing": "The dataset has the scan, and the output folder has no finished result",
    "flagged": "Done, with a doubt",
    "ok": "Done, with no doubt",
}
MAX_NAMED_OUTLIERS = 6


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
    age_months: float | None = None
    rating: Rating = field(default_factory=lambda: Rating(None, None))


def read_member(output_dir: Path, scan: ScanId) -> Member:
    """It has an age only if the dataset's tables do not give it."""
    if failure := read_failure(output_dir, scan):
        return Member(scan, "failed", [failure])
    record = read_record(output_dir, scan)
    if record is None or not (output_dir / scan.anat(names.QC)).exists():
        return Member(scan, "missing", [])
    status = "flagged" if record["flags"] else "ok"
    model, volumes = record["model"]["Name"], record["volumes"]
    cortex = as_freesurfer(record.get("cortex", {}), volumes)
    values = volumes, record["measures"], cortex
    return Member(scan, status, record["flags"], model, *values, record.get("age_months"))


def _table(rows: Iterable[Mapping[str, float | None]], names: Sequence[str]) -> dict[str, Array]:
    """The columns that hold a number."""
    table = np.array([[*map(row.get, names)] for row in rows], float)
    return {
        n: values for n, values in zip(names, table.T, strict=True) if np.isfinite(values).any()
    }


@dataclass(frozen=True)
class Cohort:
    """Its arrays have a value, or NaN, for each member."""

    members: Sequence[Member]

    @cached_property
    def volume_names(self) -> list[str]:
        return list(dict.fromkeys(name for member in self.members for name in member.volumes))

    @cached_property
    def _volumes(self) -> dict[str, Array]:
        return _table((member.volumes for member in self.members), self.volume_names)

    @cached_property
    def values(self) -> dict[Column, Array]:
        columns = columns_for({n: float(np.nanmedian(v)) for n, v in self._volumes.items()})
        rows = (member.measures | member.cortex for member in self.members)
        others = _table(rows, [column.name for column in columns])
        found = (
            (c, (self._volumes if c.group == "Volumes" else others).get(c.name)) for c in columns
        )
        return {column: values for column, values in found if values is not None}

    @cached_property
    def years(self) -> Array:
        return np.array([member.age_months for member in self.members], float) / 12

    @cached_property
    def heads(self) -> Array:
        """In mm3. A stripped scan's is its mask, scaled as the others' masks are to their heads."""
        unknown = np.full(len(self.members), np.nan)
        heads, brains, fluid = (self._volumes.get(n, unknown) for n in (HEAD, "brain", "CSF"))
        masks = np.maximum(brains + np.nan_to_num(fluid), 1)
        ratios = (heads / masks)[np.isfinite(heads + masks)]
        return np.where(heads > 0, heads, masks * (np.median(ratios) if len(ratios) else 1))

    @cached_property
    def outliers(self) -> dict[ScanId, dict[Column, float]]:
        """Their deviations, the largest first. Scans are judged among those of their model."""
        variations = {column: column.variation for column in self.values if column.variation}
        columns, found = [*variations], np.zeros((len(self.members), len(variations)))
        table = np.array([self.values[column] for column in columns]).T
        for model in {member.model for member in self.members if member.model and columns}:
            rows = np.array([member.model == model for member in self.members])
            known = self.heads[rows], self.years[rows]
            found[rows] = find_outliers(table[rows], [*variations.values()], *known)
        return {
            member.scan: {columns[n]: row[n] for n in np.argsort(-np.abs(row)) if row[n]}
            for member, row in zip(self.members, found, strict=True)
            if row.any()
        }

    def outliers_in_words(self, scan: ScanId) -> list[tuple[str, str, str]]:
        """The worst, each with its `Column.place`."""
        found = self.outliers.get(scan, {})
        words = [(f"{c.name} {'high' if by > 0 else 'low'}", *c.place) for c, by in found.items()]
        more = len(words) - MAX_NAMED_OUTLIERS
        return words[:MAX_NAMED_OUTLIERS] + [(f"and {more} more", "", "")] * (more > 0)
