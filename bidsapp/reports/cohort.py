"""The cohort: every scan's state, volumes, measures and rating, and its outliers."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from bidsapp.contrasts import CONTRASTS
from bidsapp.dataset.basis import ATLAS, changed_source
from bidsapp.dataset.covariates import Covariates
from bidsapp.imaging.grids.volume import Array
from bidsapp.labels import SIDES
from bidsapp.outputs import names
from bidsapp.outputs.morphometry import as_freesurfer
from bidsapp.outputs.names import ScanId
from bidsapp.outputs.quantities import Quantities
from bidsapp.outputs.ratings import Rating
from bidsapp.outputs.records import RELEASED_MEASURES, RecordedTable, read_failure, read_record
from bidsapp.reports.columns import HEAD, Column, columns_for
from bidsapp.reports.outliers import find_outliers
from bidsapp.wording import listed

STATUSES = {
    "failed": "The last run refused the scan or failed on it",
    "missing": "The dataset has the scan, and the output folder has no finished result",
    "outdated": "Done from files that have since changed in the dataset",
    "flagged": "Done, with a doubt",
    "ok": "Done, with no doubt",
}
# Sets that differ in these cannot simply be compared.
PROVENANCE = {
    "contrasts": "The images that the network saw",
    "version": "The version of anatseg",
    "model_sha256": "The first digits of the model's checksum",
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
    meanings: Quantities = field(default_factory=dict)
    tables: Mapping[str, RecordedTable] = field(default_factory=dict)
    #: By the names in `PROVENANCE`.
    provenance: dict[str, str] = field(default_factory=dict)
    #: Why it is outdated.
    change: str | None = None
    has_surfaces: bool = False
    #: The first digits of each atlas's checksum, by the words that name it.
    atlases: dict[str, str] = field(default_factory=dict)
    #: The age that its run used. `age_months` is what the dataset says now.
    age_used_months: float | None = None
    voxel_mm: Sequence[float] = ()
    rating: Rating = field(default_factory=lambda: Rating(None, None))

    @property
    def corrected_mm3(self) -> float | None:
        """Earlier releases took no corrections."""
        return self.measures.get("corrected_mm3", 0) if self.model else None


def read_member(output_dir: Path, scan: ScanId, bids_dir: Path, images: Sequence[Path]) -> Member:
    """`images` are the subject's in the dataset now. An age in its tables is added later."""
    record = read_record(output_dir, scan)
    if failure := read_failure(output_dir, scan, record):
        return Member(scan, "failed", [failure])
    if record is None or not (output_dir / scan.anat(names.QC)).exists():
        return Member(scan, "missing", [])
    change = changed_source(bids_dir, record, images)
    contrasts = "+".join(contrast for contrast in CONTRASTS if contrast in record.summary)
    return Member(
        scan,
        "outdated" if change else "flagged" if record.flags else "ok",
        record.flags,
        record.model.Name,
        record.volumes,
        record.measures,
        as_freesurfer(record.cortex, record.volumes),
        record.age_months,
        record.meanings,
        record.tables,
        dict(zip(PROVENANCE, (contrasts, record.version, record.model.SHA256[:12]), strict=True)),
        change,
        all(scan.average_thickness(side).as_posix() in record.files for side in SIDES),
        {n.removeprefix("the "): v[:12] for n, v in record.basis.items() if n.startswith(ATLAS)},
        record.age_used_months,
        record.voxel_mm,
    )


def _table(rows: Iterable[Mapping[str, float | None]], names: Sequence[str]) -> dict[str, Array]:
    """The columns that hold a number."""
    table = np.array([[*map(row.get, names)] for row in rows], float)
    return {
        n: values for n, values in zip(names, table.T, strict=True) if np.isfinite(values).any()
    }


@dataclass(frozen=True)
class Cohort:
    """All scans of the group level. Each array has a value, or NaN, for each member."""

    members: Sequence[Member]
    covariates: Covariates = field(default_factory=Covariates)

    @cached_property
    def volume_names(self) -> list[str]:
        return list(dict.fromkeys(name for member in self.members for name in member.volumes))

    @cached_property
    def measures(self) -> Quantities:
        """The measures that any member has. Those of earlier releases keep their order."""
        meanings, taken = dict(RELEASED_MEASURES), set[str]()
        for member in self.members:
            meanings |= member.meanings
            taken.update(member.measures)
        return {name: quantity for name, quantity in meanings.items() if name in taken}

    @cached_property
    def warnings(self) -> list[str]:
        """A line for each way in which the sets differ. It names all but the largest group."""
        lines = []
        atlases = sorted({name for member in self.members for name in member.atlases})
        for column in ("contrasts", "version", "model", "precision", *atlases):
            groups = defaultdict(list)
            for member in (member for member in self.members if member.provenance):
                model = f"{member.model} {member.provenance['model_sha256']}"
                said = member.provenance | member.atlases | {"model": model}
                bits = member.measures.get("precision_bits")
                said["precision"] = f"{bits:.0f} bits" if bits else "not recorded"
                groups[said.get(column, "none")].append(str(member.scan))
            if len(groups) > 1:
                usual, *others = sorted(groups, key=lambda value: -len(groups[value]))
                named = "; ".join(f"{value}: {listed(groups[value])}" for value in others)
                heading = f"The sets differ in their {column}, which can bias a comparison"
                lines.append(f"{heading}. {usual}: {len(groups[usual])} of them; {named}.")
        return lines

    @cached_property
    def _volumes(self) -> dict[str, Array]:
        return _table((member.volumes for member in self.members), self.volume_names)

    @cached_property
    def values(self) -> dict[Column, Array]:
        usual = {name: float(np.nanmedian(values)) for name, values in self._volumes.items()}
        columns = columns_for(usual, self.measures)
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
    def sites(self) -> Array:
        """A number for each value of the dataset's column `site`, and one for those without."""
        names = [(self.covariates.value(m.scan, "site") or "").lower() for m in self.members]
        return np.unique(names, return_inverse=True)[1]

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
        """Each outlier's deviations, largest first. A scan is judged among those of its model."""
        variations = {column: column.variation for column in self.values if column.variation}
        columns, found = [*variations], np.zeros((len(self.members), len(variations)))
        table = np.array([self.values[column] for column in columns]).T
        for model in {member.model for member in self.members if member.model and columns}:
            rows = np.array([member.model == model for member in self.members])
            known = self.heads[rows], self.years[rows], self.sites[rows]
            found[rows] = find_outliers(table[rows], [*variations.values()], *known)
        return {
            member.scan: {columns[n]: row[n] for n in np.argsort(-np.abs(row)) if row[n]}
            for member, row in zip(self.members, found, strict=True)
            if row.any()
        }

    @cached_property
    def ranked(self) -> list[int]:
        """The members' numbers, with those first that most need a look."""
        order = list(STATUSES)
        ranks = [(order.index(m.status), m.scan not in self.outliers, m.scan) for m in self.members]
        return sorted(range(len(ranks)), key=ranks.__getitem__)

    def outliers_in_words(self, scan: ScanId) -> list[tuple[str, str, str]]:
        """The worst, each with its `Column.place`."""
        found = self.outliers.get(scan, {})
        words = [(f"{c.name} {'high' if by > 0 else 'low'}", *c.place) for c, by in found.items()]
        more = len(words) - MAX_NAMED_OUTLIERS
        return words[:MAX_NAMED_OUTLIERS] + [(f"and {more} more", "", "")] * (more > 0)
