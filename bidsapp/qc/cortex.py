"""When a thickness is not given, and the flags for a cortex that cannot be right."""

from collections.abc import Iterator, Sequence

from bidsapp.anatomy.parcel_table import Morphometry
from bidsapp.contrasts import REFERENCES, measure_prefix
from bidsapp.labels import SIDES
from bidsapp.qc.detail import Detail
from bidsapp.qc.findings import Measures, placed
from bidsapp.qc.plausibility import Case
from bidsapp.wording import listed

ISOINTENSE_MONTHS = (3, 12)
# In their better contrast, scans of 6 and 9 months have under 0.6, and newborns about 0.9 or more.
MIN_INFANT_CNR = 0.8
# A parcel is missing if it has under this part of the share of the cortex that the atlas gives it.
MIN_SHARE = 0.2
MIN_CONFIDENCE = 0.8
# In mm, for a parcel and for a hemisphere. The ranges catch failures, not disease.
ADULT_MM, INFANT_MM = ((1.0, 4.5), (1.7, 3.5)), ((0.8, 4.5), (1.2, 3.8))
MAX_SIDE_DIFFERENCE_MM = 0.3
MAX_NAMED = 6
INFANT_REMARK = "Parcels and thickness have not been scored on infants: look at the cortex figures."


def reason_for_no_thickness(detail: Detail, measures: Measures, case: Case) -> str | None:
    """A remark, if the scan does not show the cortex well enough."""
    cnr = max(
        measures.get(f"{prefix}cnr") or 0 for prefix in ("", *map(measure_prefix, REFERENCES))
    )
    months, (first, last) = case.age_months, ISOINTENSE_MONTHS
    if coarse := detail.reason_for_no_thickness:
        cause = coarse
    elif months is not None and first <= months < last:
        cause = f"from {first} to {last} months grey and white matter are nearly isointense"
    elif case.is_infant and cnr < MIN_INFANT_CNR:
        cause = "this infant's grey and white matter are nearly isointense"
    else:
        return None
    return f"Thickness is n/a in all parcels: {cause}. Their volumes and areas are rough."


def touched_remark(names: Sequence[str], is_cut: bool) -> str:
    what = "a lesion or the missing part" if is_cut else "a lesion"
    return f"Thickness is n/a in the parcels that {what} touches: {', '.join(names)}."


def _missing(rows: Morphometry, usual_shares: Sequence[float]) -> list[str]:
    return [
        label.name
        for side in SIDES
        for label, share in zip(side.parcels, usual_shares, strict=True)
        if rows[label.name]["volume_mm3"] <= MIN_SHARE * share * rows[side.whole]["volume_mm3"]
    ]


def _implausible(rows: Morphometry, case: Case) -> dict[str, float]:
    ranges, wholes = INFANT_MM if case.is_infant else ADULT_MM, [side.whole for side in SIDES]
    return {
        name: mm
        for name, row in sorted(rows.items(), key=lambda item: item[0] not in wholes)
        if (mm := row["thickness_mm"]) is not None
        and not ranges[name in wholes][0] <= mm <= ranges[name in wholes][1]
    }


def cortex_flags(
    rows: Morphometry, usual_shares: Sequence[float], confidence: float | None, case: Case
) -> Iterator[str]:
    """`usual_shares` are those of `PARCELS` in a hemisphere's cortex."""
    if missing := _missing(rows, usual_shares):
        named = listed(missing, MAX_NAMED)
        text = f"Parcels are missing, or nearly ({named}): look at the parcels figure."
        remnants = [name for name in missing if rows[name]["volume_mm3"]]
        yield placed(text, "parcels", remnants[:MAX_NAMED])
    elif confidence is not None and confidence < MIN_CONFIDENCE:
        yield placed("The network is unsure of the parcels: look at the parcels figure.", "parcels")
    left, right = (rows[side.whole]["thickness_mm"] for side in SIDES)
    if odd := _implausible(rows, case):
        named = listed([f"{name} {mm:.1f} mm" for name, mm in odd.items()], MAX_NAMED)
        text = f"Implausible thickness ({named}): look at the thickness figure."
        parcels = [name for name in odd if name not in (side.whole for side in SIDES)]
        yield placed(text, "thickness", parcels[:MAX_NAMED])
    elif left and right and abs(left - right) > MAX_SIDE_DIFFERENCE_MM:
        text = (
            f"The cortex is {left:.1f} mm thick on the left and {right:.1f} mm on the right: "
            "look at the thickness figure."
        )
        yield placed(text, "thickness")
