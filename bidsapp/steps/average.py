"""The runs of one acquisition as one image: compared and averaged free of their bias fields."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bidsapp.imaging.correction import correct_bias
from bidsapp.imaging.lesion import carried
from bidsapp.imaging.regions import Regions
from bidsapp.imaging.resample import resample, resample_labels
from bidsapp.imaging.rigid import register_alike, register_within
from bidsapp.imaging.volume import Array, Volume
from bidsapp.steps.choose import Run

# One person's runs reach 0.97 even when noisy, and two people's brains about 0.7.
MIN_RUN_AGREEMENT = 0.85


@dataclass(frozen=True)
class Averaged:
    #: On the first run's grid.
    image: Volume
    #: For each run, its correlation with the first in the brain. One that is too low is left out.
    agreements: list[float]
    #: For each run, what takes points of the first to it.
    transforms: list[Array]
    #: The span of the strongest bias field that was taken out.
    inu_range: float


def average_runs(runs: Sequence[Run], lesion: Volume | None, drawn_on: Regions) -> Averaged:
    """`lesion` lies in the world of the image whose regions are `drawn_on`."""
    corrected = (
        correct_bias(r.conformed.image, r.regions, r.contrast, carried(lesion, drawn_on, r.regions))
        for r in runs
    )
    first, measures = next(corrected)
    spans, agreements = [measures["inu_range"] or 0.0], [1.0]
    transforms = [np.eye(4)]
    cavity = runs[0].regions.cavity
    brain = resample_labels(cavity, first.grid).data
    total, count = first.data.copy(), np.ones_like(first.data)
    for run, (other, measures) in zip(runs[1:], corrected, strict=True):
        initial, _ = register_alike(runs[0].regions.pseudo_t1w, run.regions.pseudo_t1w)
        transform, agreement = register_within(first, other, cavity, initial)
        agreements.append(agreement)
        transforms.append(transform)
        if agreement < MIN_RUN_AGREEMENT:
            continue
        moved = Volume(other.data, np.linalg.inv(transform) @ other.affine)
        seen = resample(moved.like(np.ones_like(other.data)), first.grid).data > 0.999
        data = resample(moved, first.grid).data * seen
        total += data * (first.data[brain & seen].sum() / data[brain & seen].sum())
        count += seen
        spans.append(measures["inu_range"] or 0.0)
    return Averaged(first.like(total / count), agreements, transforms, max(spans))
