"""The cohort's mean thickness on fsaverage."""

import base64
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bidsapp.errors import DataError
from bidsapp.labels import SIDES
from bidsapp.outputs.gifti import read_shape
from bidsapp.reports.cohort import Member
from bidsapp.reports.jpeg import as_jpeg
from bidsapp.reports.views import CAPTIONS, THICKNESS_LEGEND, thickness_colours
from bidsapp.wording import listed

VERTICES = 10_242


def average_thickness(output_dir: Path, members: Sequence[Member]) -> dict[str, object] | None:
    """What the page shows of it; None if no scan has surfaces.

    A vertex's mean is that of the scans which have a thickness there, if half of them do.
    """
    chosen = [
        m.scan for m in members if m.has_surfaces and m.rating.rating != "fail" and not m.change
    ]
    if not chosen:
        return None
    from bidsapp.reports.meshes import average_sheets  # numba takes a while to import

    (sums, counts), problems = np.zeros((2, len(SIDES), VERTICES)), []
    for scan in chosen:
        try:
            mm = np.stack(
                [read_shape(output_dir / scan.average_thickness(s), VERTICES) for s in SIDES]
            )
            sums, counts = sums + mm, counts + (mm > 0)
        except DataError as error:
            problems.append(str(error))
    count = len(chosen) - len(problems)
    means = sums / counts.clip(1) * (2 * counts >= count)
    (sheet,) = average_sheets(
        {s: thickness_colours(mm)[None] for s, mm in zip(SIDES, means, strict=True)}
    )
    return {
        "count": count,
        "picture": base64.b64encode(as_jpeg(sheet, CAPTIONS)).decode() if count else None,
        "legend": THICKNESS_LEGEND,
        "problems": [f"Left out of the mean thickness: {listed(problems)}"] * bool(problems),
    }
