"""The cohort's tables, each with its data dictionary."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from statistics import geometric_mean

from bidsapp.files import write_json
from bidsapp.outputs import names
from bidsapp.outputs.morphometry import as_freesurfer, freesurfer_dictionary
from bidsapp.outputs.quantities import CORRECTED_MM3, Quantity, volume_of
from bidsapp.outputs.ratings import RATINGS
from bidsapp.outputs.records import RecordedTable
from bidsapp.reports.cohort import PROVENANCE, STATUSES, Cohort, Member
from bidsapp.tables import Copied, write_table

Cells = Mapping[str, object]
Dictionary = Mapping[str, Cells]
FIRST: Dictionary = {
    "participant_id": {"Description": "The subject"},
    "session_id": {"Description": "The session; n/a where there are none"},
    "status": {"Description": "The state of the scan", "Levels": STATUSES},
    "model": {"Description": "The model that segmented the scan"},
}
LAST: Dictionary = {
    "rating": {"Description": f"The user's rating, from {names.RATINGS}", "Levels": RATINGS},
    "note": {"Description": f"The user's note, from {names.RATINGS}"},
    **{name: {"Description": meaning} for name, meaning in PROVENANCE.items()},
    "voxel_mm": Quantity("The side of a cube as large as one of the scan's voxels", "mm").entry,
    "voxel_longest_mm": Quantity("The longest side of the scan's voxels", "mm").entry,
    "age_used_months": Quantity(
        "The age that the participant level used; n/a if it knew none", "months"
    ).entry,
    "corrected_mm3": CORRECTED_MM3.entry,
}
DOUBTS: Dictionary = {
    "n_flags": {"Description": "The number of flags"},
    "flags": {"Description": "The flags, or the cause of the failure, joined by ' | '"},
    "outliers": {"Description": "The columns in which the scan is an outlier, the worst first"},
}


def _shared(member: Member) -> dict[str, object]:
    return {
        "participant_id": member.scan.parts[0],
        "session_id": member.scan.parts[1] if member.scan.session else None,
        "status": member.status,
        "model": member.model,
        **member.rating._asdict(),
        **member.provenance,
        "voxel_mm": round(geometric_mean(member.voxel_mm), 3) if member.voxel_mm else None,
        "voxel_longest_mm": max(member.voxel_mm, default=None),
        "age_used_months": member.age_used_months,
        "corrected_mm3": member.corrected_mm3,
    }


def _doubts(member: Member, cohort: Cohort) -> dict[str, object]:
    return {
        "n_flags": len(member.notes) if member.model else None,
        "flags": " | ".join(member.notes) or None,
        "outliers": ", ".join(c.name for c in cohort.outliers.get(member.scan, ())) or None,
    }


def _wide(name: str, members: Sequence[Member]) -> tuple[Dictionary, list[Cells]]:
    """A step's table with a row for each scan, and a column for each of its cells."""
    dictionary, rows = {}, [dict[str, object]() for _ in members]
    for member, cells in zip(members, rows, strict=True):
        table = member.tables.get(name, RecordedTable({}, {}))
        for row, values in table.rows.items():
            for column in (column for column in table.columns if column in values):
                cells[f"{row}_{column}"] = values[column]
                dictionary[f"{row}_{column}"] = table.columns[column].of(row).entry
    return dictionary, [*rows]


def _of_atlas(name: str, members: Sequence[Member]) -> tuple[Dictionary, list[Cells]]:
    """With the columns of the DKT parcels' table."""
    tables = [member.tables.get(name, RecordedTable({}, {})).rows for member in members]
    dictionary = freesurfer_dictionary(dict.fromkeys(row for rows in tables for row in rows))
    return dictionary, [as_freesurfer(t, m.volumes) for t, m in zip(tables, members, strict=True)]


def write_tables(output_dir: Path, cohort: Cohort) -> list[Path]:
    members = cohort.members
    # A lab's label may have the name of another column.
    volumes = {f"label-{n}" if n in (*FIRST, *LAST) else n: n for n in cohort.volume_names}
    tables: dict[str, tuple[Dictionary, Iterable[Cells]]] = {
        names.GROUP_VOLUMES: (
            {column: volume_of(name).entry for column, name in volumes.items()},
            ({column: m.volumes.get(name) for column, name in volumes.items()} for m in members),
        ),
        names.group_table(names.CORTEX): (
            freesurfer_dictionary(),
            (member.cortex for member in members),
        ),
        names.GROUP_QC: (
            {
                **DOUBTS,
                **{name: one.entry for name, one in cohort.measures.items() if name not in LAST},
            },
            ({**member.measures, **_doubts(member, cohort)} for member in members),
        ),
    }
    for name in sorted({name for member in members for name in member.tables}):
        widen = _of_atlas if name.startswith(names.atlas("")) else _wide
        tables[names.group_table(name)] = widen(name, members)
    # A column of the dataset has one name in all tables.
    theirs = cohort.covariates
    named = theirs.named([*FIRST, *LAST, *(name for own, _ in tables.values() for name in own)])
    shared = [
        {name: cell and Copied(cell) for name, cell in theirs.row(m.scan, named).items()}
        | _shared(m)
        for m in members
    ]
    described, paths = {name: theirs.entry(column) for name, column in named.items()}, []
    for name, (own, values) in tables.items():
        dictionary = {**FIRST, **own, **LAST, **described}
        rows = ({**row, **cells} for cells, row in zip(shared, values, strict=True))
        write_json((output_dir / name).with_suffix(".json"), dictionary)
        paths.append(write_table(output_dir / name, [*dictionary], rows))
    return paths
