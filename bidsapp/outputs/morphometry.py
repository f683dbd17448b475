"""The table of parcels: its rows, its file, and its columns under FreeSurfer's names."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypedDict

from bidsapp.files import write_json
from bidsapp.labels import PARCEL_LABELS, PARCELS, SIDES
from bidsapp.tables import write_table


class Morph(TypedDict):
    volume_mm3: float
    #: None where it cannot be trusted.
    thickness_mm: float | None
    area_mm2: float


#: By name: the left parcels, the right ones, then each side's whole cortex.
Morphometry = Mapping[str, Morph]

INDICES = {label.name: label.code for label in PARCEL_LABELS}
INDICES |= {side.whole: side.cortex for side in SIDES}
COLUMNS = {
    "index": {"Description": "The parcel's code in the DKT dseg; 3 and 42 are whole hemispheres"},
    "name": {"Description": "The parcel's name"},
    "volume_mm3": {"Description": "Volume of its voxels", "Units": "mm^3"},
    "thickness_mm": {"Description": "Mean thickness; n/a where it is not trusted", "Units": "mm"},
    "area_mm2": {"Description": "Area of its white surface", "Units": "mm^2"},
}
# For each measure: FreeSurfer's word for it, and its name for a whole hemisphere's.
_FREESURFER = {
    "thickness_mm": ("thickness", "{}_MeanThickness_thickness"),
    "area_mm2": ("area", "{}_WhiteSurfArea_area"),
    "volume_mm3": ("volume", "{}CortexVol"),
}


def write_morphometry(rows: Morphometry, table: Path, sidecar: Path) -> None:
    write_table(table, [*COLUMNS], ({"index": INDICES[n], "name": n, **r} for n, r in rows.items()))
    write_json(sidecar, COLUMNS)


def _freesurfer_columns() -> Iterator[tuple[str, str, str]]:
    """Each column as `aparcstats2table` names it, with the row and the measure that it holds."""
    for measure, (word, whole) in _FREESURFER.items():
        for side in SIDES:
            for parcel, label in zip(PARCELS, side.parcels, strict=True):
                yield f"{side.short}_{parcel.name}_{word}", label.name, measure
            yield whole.format(side.short), side.whole, measure


COHORT_COLUMNS = tuple(_freesurfer_columns())


def freesurfer_dictionary() -> dict[str, dict[str, str]]:
    """What each column of the cohort's table holds."""
    described = {
        name: COLUMNS[measure] | {"Description": f"{row}: {COLUMNS[measure]['Description']}"}
        for name, row, measure in COHORT_COLUMNS
    }
    wholes = {
        "BrainSegVolNotVent": "Volume of grey and white matter without the brainstem",
        "eTIV": "Intracranial volume, segmented and not estimated; n/a for a stripped scan",
    }
    return described | {name: {"Description": t, "Units": "mm^3"} for name, t in wholes.items()}


def as_freesurfer(
    rows: Mapping[str, Mapping[str, Any]], volumes: Mapping[str, float | None]
) -> dict[str, float | None]:
    """One scan's row of the cohort's table. `rows` are empty if its cortex was not measured."""
    brain, stem = volumes.get("brain"), volumes.get("Brain-Stem")
    return {name: rows[row][measure] for name, row, measure in COHORT_COLUMNS if rows} | {
        "BrainSegVolNotVent": None if brain is None or stem is None else brain - stem,
        "eTIV": volumes.get("intracranial"),
    }
