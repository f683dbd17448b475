"""The findings of all steps, put together."""

import math
from collections.abc import Sequence

from bidsapp.outputs.quantities import Quantities, Quantity
from bidsapp.qc.findings import Findings, Measures
from bidsapp.qc.flags import find_flags
from bidsapp.qc.plausibility import Case, asymmetries

INFANT_REMARK = (
    "The infant model learnt from synthetic scans. It has been scored against experts on "
    "skull-stripped newborns only: look at every result."
)


def _worst(quantity: Quantity, values: Sequence[float | None]) -> float | None:
    pick = max if quantity.worse == "high" else min
    return pick((value for value in values if value is not None), default=None)


def conclude(
    findings: Sequence[Findings], volumes: Measures, case: Case, declared: Quantities
) -> Findings:
    """A measure that was taken for several runs or spaces keeps its worst value.

    `volumes` are the segmenter's, whose structures the flags know.
    """
    asymmetry = max(map(abs, asymmetries(volumes, case).values()), default=None)
    first = Findings(
        {"max_asymmetry": asymmetry}, remarks=(INFANT_REMARK,) * (case.model == "infant")
    )
    every = [first, *findings]
    total = sum(findings, first)
    if unknown := sorted(total.measures.keys() - declared.keys()):
        raise TypeError(f"no result says what the measure {unknown[0]} means")
    measures = {
        name: _worst(quantity, [one.measures.get(name) for one in every])
        for name, quantity in declared.items()
        if name in total.measures
    }
    flags = [*total.flags, *find_flags(measures, volumes, case)]
    return Findings(
        measures={
            name: round(value, 5) if value is not None and math.isfinite(value) else None
            for name, value in measures.items()
        },
        volumes=total.volumes,
        remarks=tuple(dict.fromkeys(total.remarks)),
        flags=tuple(dict.fromkeys(flags)),
    )
