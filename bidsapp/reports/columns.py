"""What the cohort's page draws and judges: each measure's unit, and how people differ in it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from bidsapp.labels import FOUND_LESIONS, LESION_ROWS, SIDES, STRUCTURES, TISSUES, labels_of
from bidsapp.outputs.morphometry import COHORT_COLUMNS
from bidsapp.outputs.quantities import Quantities, Quantity, volume_of
from bidsapp.reports.outliers import Variation

HEAD = "intracranial"
# The spreads are near those of 79 healthy adults of Mindboggle-101, and for thickness and quality
# those of one protocol's scans. Offsets, in the tables' units, allow small parts to vary more.
LARGE, LARGE_MM3 = Variation(0.05, 500, slope=0.95), 1e5
SIZE = Variation(0.1)
STRUCTURE = Variation(0.08, 500, slope=0.75)
PARCEL = Variation(0.14, 500, slope=0.9)
FLUID = Variation(0.35, 500, slope=1.4)
THICKNESS = Variation(0.05, slope=0)
LESION = Variation(0.7, 1000, worse="high")
QUALITY = {
    "confidence": Variation(0.1, -1),
    "affine_correlation": Variation(0.2, -1),
    "template_overlap": Variation(0.1, -1),
    "inu_range": Variation(0.25, 0.1),
    "max_asymmetry": Variation(0.3, 0.03),
}
USUAL_QUALITY = Variation(0.15, 0.01)
_FLUIDS = {"CSF", *(label.name for label in labels_of(s for s in STRUCTURES if s.tissue == "CSF"))}
_LESIONS = dict(zip(LESION_ROWS, FOUND_LESIONS, strict=True))
# A group on the page, a unit, the tables' units in it, and the overlay that shows it.
_CORTEX = {
    "thickness_mm": ("Thickness", "mm", 1, "thickness"),
    "volume_mm3": ("Parcel volumes", "ml", 1000, "parcels"),
    "area_mm2": ("Parcel areas", "cm²", 100, "parcels"),
}


@dataclass(frozen=True)
class Column:
    #: As in the group's tables.
    name: str
    group: str
    meaning: str
    #: None for a measure that makes no outlier.
    variation: Variation | None
    unit: str = ""
    #: The tables' units in one `unit`.
    divisor: float = 1
    #: The overlay of a subject's viewer that shows it, and its label there.
    place: tuple[str, str] = ("", "")


def _of_volume(name: str, usual_mm3: float) -> Column:
    variation = FLUID if name in _FLUIDS else LARGE if usual_mm3 > LARGE_MM3 else STRUCTURE
    place = ("tissues", "") if name in TISSUES else ("structures", name)
    if name in (HEAD, "brain"):  # a stripped scan has no other size to be judged by
        variation, place = SIZE, ("mask", "")
    elif name in _LESIONS:
        variation, place = LESION, ("abnormal", _LESIONS[name].name)
    return Column(name, "Volumes", volume_of(name).meaning, variation, "ml", 1000, place)


def _of_cortex() -> Iterator[Column]:
    for name, row, measure in COHORT_COLUMNS:
        group, unit, divisor, overlay = _CORTEX[measure]
        is_whole = row in (side.whole for side in SIDES)
        variation = THICKNESS if measure == "thickness_mm" else LARGE if is_whole else PARCEL
        place = overlay, "" if is_whole else row
        meaning = f"{measure.partition('_')[0].capitalize()} of {row}"
        yield Column(name, group, meaning, variation, unit, divisor, place)


def _of_quality(name: str, quantity: Quantity) -> Column:
    variation = replace(QUALITY.get(name, USUAL_QUALITY), worse=quantity.worse)
    return Column(
        name, "Quality", quantity.meaning, variation if quantity.watched else None, quantity.unit
    )


def columns_for(usual_volumes: Mapping[str, float], measures: Quantities) -> list[Column]:
    """All that a cohort with these rows of volumes and these measures can have."""
    volumes = [_of_volume(name, mm3) for name, mm3 in usual_volumes.items()]
    watched_first = sorted(measures.items(), key=lambda item: not item[1].watched)
    return [*volumes, *_of_cortex(), *(_of_quality(*item) for item in watched_first)]
