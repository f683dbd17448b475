"""The findings of all steps, put together."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from bidsapp.outputs.measures import MEASURES
from bidsapp.qc.flags import Measures, asymmetries, find_flags

_HIGHEST_IS_WORST = ("folded_share", "round_trip_mm", "inu_range", "t2w_inu_range")
INFANT_REMARK = (
    "The infant model learnt from synthetic scans, and has been checked on one real infant image "
    "only (1 month, skull-stripped). Look at every result."
)


@dataclass(frozen=True)
class Verdict:
    measures: dict[str, float | None]
    remarks: list[str]
    flags: list[str]


def conclude(
    findings: Iterable[Mapping[str, Any]],
    volumes: Measures,
    reference: str,
    age_months: float | None,
    model: str,
) -> Verdict:
    """A measure that was taken for several runs or spaces keeps its worst value."""
    measures: dict[str, Any] = {
        "max_asymmetry": max(map(abs, asymmetries(volumes).values()), default=None)
    }
    remarks, flags = [INFANT_REMARK] if model == "infant" else [], []
    for finding in findings:
        remarks += finding.get("remarks", [])
        flags += finding.get("flags", [])
        for name, value in finding.get("measures", {}).items():
            worst = max if name in _HIGHEST_IS_WORST else min
            measures[name] = worst(value, measures[name]) if name in measures else value
    flags += find_flags(measures, volumes, reference, age_months, model)
    rounded = {
        name: round(value, 5) if value is not None and math.isfinite(value) else None
        for name, value in sorted(measures.items(), key=lambda item: [*MEASURES].index(item[0]))
    }
    return Verdict(rounded, list(dict.fromkeys(remarks)), list(dict.fromkeys(flags)))
