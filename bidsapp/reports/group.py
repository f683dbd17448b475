"""The cohort's page."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bidsapp.outputs import names
from bidsapp.outputs.measures import MEASURES, WORSE
from bidsapp.reports.cohort import HEADLINE_VOLUMES, STATUSES, Member, column, volume_names
from bidsapp.reports.pages import write_page

BINS = 24
TABLE_MEASURES = ("confidence", "cnr", "cjv", "snr_total", "template_overlap")


def _histogram(members: Sequence[Member], name: str, divisor: float) -> dict[str, object] | None:
    values = column(members, name) / divisor
    known = np.isfinite(values)
    if not known.any():
        return None
    counts, edges = np.histogram(values[known], BINS)
    doubtful = known & np.array([m.status == "flagged" or name in m.outliers for m in members])
    marked, _ = np.histogram(values[doubtful], edges)
    # Square roots keep a lone outlier visible beside thousands.
    heights = np.sqrt(np.stack([counts, marked], axis=1) / counts.max()).round(3)
    return {
        "name": name,
        "meaning": MEASURES.get(name, f"Volume of {name} in ml"),
        "bars": heights.tolist(),
        "ticks": [f"{value:.4g}" for value in (edges[0], np.median(values[known]), edges[-1])],
    }


def _row(member: Member) -> dict[str, object]:
    volumes = [member.volumes.get(name) for name in HEADLINE_VOLUMES]
    return {
        "name": str(member.scan),
        "status": "outlier" if member.status == "ok" and member.outliers else member.status,
        "report": member.scan.report.as_posix() if member.status != "missing" else None,
        "thumbnail": member.scan.figure(names.THUMBNAIL).as_posix() if member.model else None,
        "notes": member.notes + [f"Outlier: {', '.join(member.outliers)}"] * bool(member.outliers),
        "values": [None if volume is None else round(volume / 1000, 1) for volume in volumes]
        + [member.measures.get(name) for name in TABLE_MEASURES],
    }


def write_group_report(output_dir: Path, members: Sequence[Member]) -> Path:
    order = list(STATUSES)
    ranked = sorted(members, key=lambda m: (order.index(m.status), not m.outliers, m.scan))
    rows = [_row(member) for member in ranked]
    volumes = [_histogram(members, name, 1000) for name in volume_names(members)]
    return write_page(
        "group.html",
        output_dir / names.GROUP_REPORT,
        counts=Counter(row["status"] for row in rows),
        rows=rows,
        columns=[f"{name} (ml)" for name in HEADLINE_VOLUMES] + list(TABLE_MEASURES),
        quality=list(filter(None, (_histogram(members, name, 1) for name in WORSE))),
        volumes=list(filter(None, volumes)),
    )
