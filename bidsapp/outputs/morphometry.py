"""The table of parcels: its columns, and their names in FreeSurfer's tables."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from bidsapp.anatomy.parcel_table import INDICES
from bidsapp.labels import SIDES
from bidsapp.outputs.quantities import Quantity

COLUMNS = {
    "index": Quantity("The parcel's code in its dseg; 3 and 42 are whole hemispheres"),
    "name": Quantity("The parcel's name"),
    "volume_mm3": Quantity("Volume of its voxels", "mm^3"),
    "thickness_mm": Quantity("Mean thickness; n/a where it is not trusted", "mm"),
    "area_mm2": Quantity("Area of its white surface", "mm^2"),
}
# For each measure: FreeSurfer's word for it, and its name for a whole hemisphere's.
_FREESURFER = {
    "thickness_mm": ("thickness", "{}_MeanThickness_thickness"),
    "area_mm2": ("area", "{}_WhiteSurfArea_area"),
    "volume_mm3": ("volume", "{}CortexVol"),
}


def freesurfer_columns(rows: Collection[str]) -> Iterator[tuple[str, str, str]]:
    """Each column as `aparcstats2table` names it, with the row and the measure that it holds."""
    for measure, (word, whole) in _FREESURFER.items():
        for side in SIDES:
            for row in rows:
                if row.startswith(prefix := f"ctx-{side.short}-"):
                    yield f"{side.short}_{row.removeprefix(prefix)}_{word}", row, measure
            yield whole.format(side.short), side.whole, measure


COHORT_COLUMNS = tuple(freesurfer_columns(INDICES))


def freesurfer_dictionary(rows: Collection[str] = INDICES) -> dict[str, dict[str, str]]:
    """What each column of a cohort's table holds, from the names of the scans' rows."""
    columns = freesurfer_columns(rows)
    described = {name: COLUMNS[measure].of(row).entry for name, row, measure in columns}
    wholes = {
        "BrainSegVolNotVent": "Volume of grey and white matter without the brainstem",
        "eTIV": "Intracranial volume, segmented and not estimated; n/a for a stripped scan",
    }
    return described | {name: Quantity(text, "mm^3").entry for name, text in wholes.items()}


def as_freesurfer(
    rows: Mapping[str, Mapping[str, Any]], volumes: Mapping[str, float | None]
) -> dict[str, float | None]:
    """One scan's row of the cohort's table. `rows` are empty if its cortex was not measured."""
    brain, stem = volumes.get("brain"), volumes.get("Brain-Stem")
    # Thousands of scans then share the names of the DKT columns, which spares memory.
    columns = COHORT_COLUMNS if rows.keys() == INDICES.keys() else freesurfer_columns(rows)
    return {name: rows[row][measure] for name, row, measure in columns if rows} | {
        "BrainSegVolNotVent": None if brain is None or stem is None else brain - stem,
        "eTIV": volumes.get("intracranial"),
    }
