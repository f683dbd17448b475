"""The volumes that a brain of some age can have, and the flags for those that it cannot."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bidsapp.installed import INFANT_MONTHS
from bidsapp.qc.findings import Measures, placed

BRAIN_ML = (200.0, 1900.0)
# Under the first size a brain is an infant's. Under the second it may be a shrunken adult's, and
# is an infant's only if the adult model finds as little white matter as it does without myelin.
INFANT_ML, SMALL_ML, UNMYELINATED_SHARE = 650.0, 1000.0, 0.35
MAX_INFANT_ML = 1350.0
MAX_INFANT_MONTHS = 36
#: The usual brain by months of age, and the most that a child's may be of it.
INFANT_GROWTH_ML, MAX_OF_USUAL = {0: 400, 3: 620, 6: 760, 12: 920, 24: 1050}, 1.7
#: The cerebrum's share of a whole brain.
CEREBRUM_SHARE = 0.88
# In percent of the brain: what a network may take for a cerebellum where there is none.
MAX_STRAY_CEREBELLUM = 1.0


class Plausible(NamedTuple):
    """Shares of the brain's volume in percent, both sides together, and the largest asymmetry."""

    adult: tuple[float, float]
    infant: tuple[float, float]
    asymmetry: float


# The ranges are wide: they catch failures, not disease.
PLAUSIBLE = {
    "Cerebral-Cortex": Plausible((30.0, 66.0), (35.0, 68.0), 0.15),
    "Cerebral-White-Matter": Plausible((22.0, 54.0), (19.0, 54.0), 0.2),
    "Cerebellum-Cortex": Plausible((5.0, 15.0), (3.0, 14.0), 0.25),
    "Cerebellum-White-Matter": Plausible((0.8, 4.2), (0.2, 3.5), 0.4),
    "Thalamus": Plausible((0.7, 2.4), (0.9, 3.6), 0.3),
    "Caudate": Plausible((0.3, 1.3), (0.3, 1.4), 0.4),
    "Putamen": Plausible((0.45, 1.5), (0.45, 1.8), 0.35),
    "Pallidum": Plausible((0.1, 0.5), (0.1, 0.65), 0.6),
    "Hippocampus": Plausible((0.3, 1.2), (0.3, 1.3), 0.5),
    "Amygdala": Plausible((0.08, 0.5), (0.08, 0.5), 0.6),
}


@dataclass(frozen=True)
class Case:
    """What is known of a scan, beside its measures and volumes."""

    #: The contrast of the reference, and the name of the segmenter.
    reference: str
    model: str
    age_months: float | None = None
    lacks_cerebellum: bool = False

    @property
    def is_infant(self) -> bool:
        if self.age_months is None:
            return self.model == "infant"
        return self.age_months < INFANT_MONTHS

    def holds(self, structure: str) -> bool:
        return not (self.lacks_cerebellum and structure.startswith("Cerebellum"))


def _sides(volumes: Measures) -> dict[str, tuple[float, float]]:
    pairs = {
        name: (volumes.get(f"Left-{name}"), volumes.get(f"Right-{name}")) for name in PLAUSIBLE
    }
    return {name: (a, b) for name, (a, b) in pairs.items() if a is not None and b is not None}


def asymmetries(volumes: Measures, case: Case) -> dict[str, float]:
    """Left minus right, over their mean."""
    sides = {name: pair for name, pair in _sides(volumes).items() if case.holds(name)}
    if case.is_infant:  # about 1 ml a side at birth, with no border that a scan shows
        sides.pop("Cerebellum-White-Matter", None)
    return {name: 2 * (a - b) / max(a + b, 1.0) for name, (a, b) in sides.items()}


def _looks_infant(volumes: Measures, whole_ml: float, case: Case) -> bool:
    sides = _sides(volumes)
    white, cortex = (sum(sides.get(f"Cerebral-{n}", ())) for n in ("White-Matter", "Cortex"))
    unmyelinated = case.age_months is None and white < UNMYELINATED_SHARE * (white + cortex)
    return whole_ml < (SMALL_ML if unmyelinated else INFANT_ML)


def _size_flag(volumes: Measures, ml: float, whole_ml: float, case: Case) -> str | None:
    if not BRAIN_ML[0] <= whole_ml <= BRAIN_ML[1]:
        return f"A brain of {ml:.0f} ml is implausible: check the voxel sizes and the mask."
    if case.model == "adult" and case.is_infant:
        return "An infant was segmented by the adult model: check grey and white matter closely."
    if case.model == "adult" and _looks_infant(volumes, whole_ml, case):
        return (
            f"The brain has an infant's size ({ml:.0f} ml) and the adult model was used: "
            "check the age, the voxel sizes and the mask."
        )
    if case.model == "infant" and (case.age_months or 0) > MAX_INFANT_MONTHS:
        return "The infant model was used at an age over three years: check the age and --model."
    usual = np.interp(case.age_months or 0, [*INFANT_GROWTH_ML], [*INFANT_GROWTH_ML.values()])
    most = MAX_INFANT_ML if case.age_months is None else min(MAX_OF_USUAL * usual, MAX_INFANT_ML)
    if case.model == "infant" and whole_ml > most:
        return (
            f"The brain is large for an infant ({ml:.0f} ml) and the infant model was "
            "used: check the age, its unit and the voxel sizes."
        )
    return None


def _is_plausible(name: str, share: float, case: Case) -> bool:
    if not case.holds(name):
        return share <= MAX_STRAY_CEREBELLUM
    low, high = PLAUSIBLE[name].infant if case.is_infant else PLAUSIBLE[name].adult
    return low <= share <= high


def _at_structures(text: str, names: Sequence[str], volumes: Measures) -> str:
    """Placed at the smaller side of each, of those that the scan has."""
    pairs = ([f"Left-{name}", f"Right-{name}"] for name in names)
    sides = [min(pair, key=lambda side: volumes[side] or math.inf) for pair in pairs]
    return placed(text, "structures", sides)


def volume_flags(volumes: Measures, case: Case) -> Iterator[str]:
    ml = (volumes.get("brain") or 0) / 1000
    whole_ml = ml / CEREBRUM_SHARE if case.lacks_cerebellum else ml
    if flag := _size_flag(volumes, ml, whole_ml, case):
        yield flag
    shares = {name: sum(pair) / max(10 * whole_ml, 1) for name, pair in _sides(volumes).items()}
    if odd := [name for name, share in shares.items() if not _is_plausible(name, share, case)]:
        text = f"Implausible volumes ({', '.join(odd)}): look at the structures figure."
        yield _at_structures(text, odd, volumes)
    differences = asymmetries(volumes, case).items()
    if odd := [name for name, value in differences if abs(value) > PLAUSIBLE[name].asymmetry]:
        text = f"Left and right differ greatly ({', '.join(odd)}): look for a lesion or bad labels."
        yield _at_structures(text, odd, volumes)
