"""The runs of one acquisition as one image: compared and averaged free of their bias fields."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bidsapp.dataset.candidates import Candidate, LeftOut
from bidsapp.dataset.choosing import Finder, Run
from bidsapp.imaging.grids.resample import resample, resample_labels
from bidsapp.imaging.grids.volume import Array, Volume
from bidsapp.imaging.intensity.conform import ConformedImage
from bidsapp.imaging.intensity.correction import correct_bias
from bidsapp.imaging.registration.lesion import carried
from bidsapp.imaging.registration.regions import Regions
from bidsapp.imaging.registration.rigid import register_alike, register_within

# One person's runs reach 0.97 even when noisy, and two people's brains about 0.7.
MIN_RUN_AGREEMENT = 0.85


@dataclass(frozen=True)
class Acquired:
    #: The runs that are in it, each as its echoes.
    runs: tuple[tuple[Candidate, ...], ...]
    conformed: ConformedImage
    regions: Regions
    #: The quality measures of the averaging, where there was any.
    measures: dict[str, float]
    #: For each run, what takes points of the image to the run's own world.
    transforms: tuple[Array, ...]

    @property
    def files(self) -> list[Path]:
        return [file.path for echoes in self.runs for file in echoes]

    @property
    def image(self) -> Volume:
        return self.conformed.image

    def methods(self, contrast: str) -> tuple[str, ...]:
        averaged = (
            f"Repeated {contrast} runs were corrected for bias, rigidly aligned and averaged."
        )
        return (averaged,) if len(self.runs) > 1 else ()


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


def _average_runs(runs: Sequence[Run], lesion: Volume | None, drawn_on: Regions) -> Averaged:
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


def merge_runs(
    runs: Sequence[Run], find: Finder, lesion: Volume | None, drawn_on: Regions
) -> tuple[Acquired, list[LeftOut]]:
    """One image from the runs that match the first, and the files of those that do not."""
    first = runs[0]
    alone = Acquired((first.echoes,), first.conformed, first.regions, {}, (np.eye(4),))
    if len(runs) == 1:
        return alone, []
    averaged, name = _average_runs(runs, lesion, drawn_on), first.file.path.name
    measures, used, left_out = {"run_agreement": min(averaged.agreements)}, [], []
    for run, agreement in zip(runs, averaged.agreements, strict=True):
        if agreement >= MIN_RUN_AGREEMENT:
            used.append(run)
        else:
            cause = f"the runs do not match, by motion or as two people, and {name} was kept"
            left_out += [LeftOut(file.path, cause, missed=True) for file in run.echoes]
    if len(used) == 1:
        return replace(alone, measures=measures), left_out
    remarks = [remark for run in used for remark in run.conformed.remarks]
    remarks.append(f"{len(used)} runs were freed of bias, aligned to {name} and averaged.")
    oriented = all(run.conformed.oriented for run in used)
    conformed = ConformedImage(
        averaged.image, first.conformed.native_affine, tuple(remarks), oriented
    )
    regions = find(averaged.image, first.file.path)
    measures["inu_range"] = averaged.inu_range
    transforms = tuple(averaged.transforms[runs.index(run)] for run in used)
    echoes = tuple(run.echoes for run in used)
    return Acquired(echoes, conformed, regions, measures, transforms), left_out
