"""The table of parcels: its columns, and their names in FreeSurfer's tables."""

from collections.abc import Iterator, Mapping
from typing import Any

from bidsapp.labels import PARCELS, SIDES
from bidsapp.outputs.quantities import Quantity

COLUMNS = {
    "index": Quantity("The parcel's code in the DKT dseg; 3 and 42 are whole hemispheres"),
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
    described = {name: COLUMNS[measure].of(row).entry for name, row, measure in COHORT_COLUMNS}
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
    return {name: rows[row][measure] for name, row, measure in COHORT_COLUMNS if rows} | {
        "BrainSegVolNotVent": None if brain is None or stem is None else brain - stem,
        "eTIV": volumes.get("intracranial"),
    }
