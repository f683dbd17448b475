"""The cohort's page."""

from collections import Counter
from pathlib import Path

import numpy as np

from bidsapp.imaging.grids.volume import Array
from bidsapp.labels import PARCELS, SIDES
from bidsapp.outputs import names
from bidsapp.outputs.ratings import RATINGS
from bidsapp.reports.average import average_thickness
from bidsapp.reports.cohort import STATUSES, Cohort, Member
from bidsapp.reports.columns import Column
from bidsapp.reports.outliers import MIN_COHORT
from bidsapp.reports.pages import write_page
from bidsapp.reports.review import ranking, ratings_file

BINS, DIGITS = 24, 4
MOST_DECIMALS = {"ml": 2, "mm": 2, "cm²": 1}
IN_TABLE = ("brain", "intracranial", "GM", "WM", "confidence", "cnr")
PERCENTILES = (0, 25, 50, 75, 100)


def _decimals(values: Array, unit: str = "") -> int:
    """For about `DIGITS` digits, but no more than a subject's page gives a volume or a length."""
    usual = np.abs(values[np.isfinite(values) & (values != 0)])
    decimals = DIGITS - 1 - int(np.floor(np.log10(np.median(usual)))) if len(usual) else 0
    return min(max(decimals, 0), MOST_DECIMALS.get(unit, 6))


def _numbers(values: Array, unit: str = "") -> list[float | None]:
    """For JSON. NumPy would round halves otherwise than the subjects' pages do."""
    decimals = _decimals(values, unit)
    return [round(value, decimals) if value == value else None for value in values.tolist()]


def _histogram(cohort: Cohort, column: Column) -> dict[str, object]:
    values = cohort.values[column] / column.divisor
    known = np.isfinite(values)
    counts, edges = np.histogram(values[known], BINS)
    doubtful = [
        member.status == "flagged" or column in cohort.outliers.get(member.scan, ())
        for member in cohort.members
    ]
    marked, _ = np.histogram(values[known & doubtful], edges)
    # Square roots keep a lone outlier visible beside thousands.
    heights = np.sqrt(np.stack([counts, marked], axis=1) / counts.max()).round(3)
    return {
        "column": column,
        "bars": heights.tolist(),
        "ticks": [f"{value:.4g}" for value in (edges[0], np.median(values[known]), edges[-1])],
    }


def _boxes(cohort: Cohort, group: str) -> dict[str, dict[str, object]]:
    """By parcel, on one scale: its `PERCENTILES` as shares of that, and its median."""
    columns = [column for column in cohort.values if column.group == group and column.place[1]]
    found = {c: np.nanpercentile(cohort.values[c], PERCENTILES) / c.divisor for c in columns}
    low, high = (np.min([*found.values()]), np.max([*found.values()])) if found else (0, 0)
    marked = {column for outliers in cohort.outliers.values() for column in outliers}
    return {
        column.place[1]: {
            "column": column,
            "places": (100 * (values - low) / max(high - low, 1e-6)).round(1).tolist(),
            "median": values[2],
            "marked": column in marked,
        }
        for column, values in found.items()
    }


def _parcel_rows(cohort: Cohort) -> list[tuple[str, list[dict[str, object] | None]]]:
    groups = [_boxes(cohort, group) for group in ("Thickness", "Parcel volumes")]
    sides = zip(PARCELS, *(side.parcels for side in SIDES), strict=True)
    return [
        (parcel.name, [boxes.get(label.name) for boxes in groups for label in labels])
        for parcel, *labels in sides
        if any(groups)
    ]


def _row(member: Member, cohort: Cohort) -> dict[str, object]:
    outliers = ", ".join(text for text, *_ in cohort.outliers_in_words(member.scan))
    return {
        "name": str(member.scan),
        "status": "outlier" if member.status == "ok" and outliers else member.status,
        "report": member.scan.report.as_posix() if member.status != "missing" else None,
        "thumbnail": member.scan.figure(names.THUMBNAIL).as_posix() if member.model else None,
        "notes": [*filter(None, [member.change]), *member.notes]
        + [f"Outlier: {outliers}"] * bool(outliers)
        + [f"Corrected: {mm3:.0f} mm³" for mm3 in filter(None, [member.corrected_mm3])],
        "outliers": [column.name for column in cohort.outliers.get(member.scan, ())],
    }


def write_group_report(output_dir: Path, cohort: Cohort) -> Path:
    members, ranked = cohort.members, cohort.ranked
    rows = [_row(members[number], cohort) for number in ranked]
    measures = [
        {
            "name": c.name,
            "group": c.group,
            "unit": c.unit,
            "decimals": _decimals(v / c.divisor, c.unit),
            "values": _numbers(v[ranked] / c.divisor, c.unit),
        }
        for c, v in cohort.values.items()
    ]
    rated = Counter(member.rating.rating for member in members)
    return write_page(
        "group.html",
        output_dir / names.GROUP_REPORT,
        counts=Counter(row["status"] for row in rows),
        rated={word: rated[word] for word in RATINGS if rated[word]},
        warnings=cohort.warnings,
        min_cohort=MIN_COHORT,
        cohort={
            "rows": rows,
            "measures": measures,
            "years": _numbers(cohort.years[ranked]),
            "heads": _numbers(cohort.heads[ranked] / 1000),
            "shown": IN_TABLE,
            "words": [*STATUSES, *RATINGS],
            "list": {
                "ratings": {str(m.scan): m.rating._asdict() for m in members if any(m.rating)},
                "file": ratings_file(output_dir),
                "ranking": ranking(members[number].scan for number in ranked),
            },
        },
        quality=[
            _histogram(cohort, c) for c in cohort.values if c.group == "Quality" and c.variation
        ],
        volumes=[_histogram(cohort, c) for c in cohort.values if c.group == "Volumes"],
        parcels=_parcel_rows(cohort),
        average=average_thickness(output_dir, members),
    )
