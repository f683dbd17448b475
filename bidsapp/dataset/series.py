"""A subject's images of one contrast, one from each session: aligned, and made into one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bidsapp.dataset.candidates import COARSEST_REPEAT
from bidsapp.dataset.choosing import Finder
from bidsapp.dataset.merging import MIN_RUN_AGREEMENT, Acquired
from bidsapp.imaging.grids.resample import resample_labels
from bidsapp.imaging.grids.volume import Array, Volume
from bidsapp.imaging.intensity.conform import ConformedImage
from bidsapp.imaging.intensity.correction import correct_bias
from bidsapp.imaging.registration.affine import centre_of_mass
from bidsapp.imaging.registration.change import Comparison, compare
from bidsapp.imaging.registration.midway import grid_between, mean_image, middle_of
from bidsapp.outputs.names import ScanId


@dataclass(frozen=True, eq=False)
class Visit:
    """One session's image."""

    id: ScanId
    contrast: str
    acquired: Acquired
    #: A supplied one, in this image's world.
    lesion: Volume | None

    @property
    def name(self) -> str:
        """As users know it: `ses-A`."""
        return self.id.parts[-1]

    @cached_property
    def corrected(self) -> tuple[Volume, float]:
        """Free of bias, and the span of the field that was taken out."""
        image, regions = self.acquired.image, self.acquired.regions
        corrected, measures = correct_bias(image, regions, self.contrast, self.lesion)
        return corrected, measures["inu_range"] or 0.0


@dataclass(frozen=True)
class Series:
    #: What stands for all of them.
    acquired: Acquired
    #: The visits that are in it, led by the one that the others were aligned to.
    used: Sequence[Visit]
    #: For every visit, what takes points of `acquired` to its own world.
    transforms: Mapping[Visit, Array]
    #: How each other visit compares with the leader.
    comparisons: Mapping[Visit, Comparison]
    #: Why a visit is not in an average.
    left_out: Mapping[Visit, str]

    def carry(self, visit: Visit, volume: Volume) -> Volume:
        """From a visit's world into the series'."""
        return Volume(volume.data, np.linalg.inv(self.transforms[visit]) @ volume.affine)


def led_by_first(visits: Sequence[Visit]) -> Series:
    """The first image as it is, and the others aligned to it."""
    first, *others = visits
    comparisons = {
        other: compare(
            first.corrected[0], first.acquired.regions, other.corrected[0], other.acquired.regions
        )
        for other in others
    }
    transforms = {first: np.eye(4)} | {visit: c.transform for visit, c in comparisons.items()}
    return Series(first.acquired, [first], transforms, comparisons, {})


def _drawback(visit: Visit, visits: Sequence[Visit]) -> str | None:
    """What would make the average worse than the best image alone."""
    file = visit.acquired.runs[0][0]
    best = min(other.acquired.runs[0][0].rank for other in visits)
    if file.rank > best:
        return file.worst_drawback
    equals = (other for other in visits if other.acquired.runs[0][0].rank == best)
    finest = min(other.acquired.image.grid.voxel_mm3 for other in equals)
    is_coarse = visit.acquired.image.grid.voxel_mm3 >= COARSEST_REPEAT * finest
    return "its voxels are much coarser than another session's" if is_coarse else None


def _levelled(visit: Visit) -> Volume:
    image = visit.corrected[0]
    brain = resample_labels(visit.acquired.regions.cavity, image.grid).data
    return image.like(image.data / np.median(image.data[brain & (image.data > 0)]))


def averaged(visits: Sequence[Visit], find: Finder, in_the_middle: bool) -> Series:
    """The mean of those that match, at the middle of their positions or else at the leader's."""
    left_out = {visit: why for visit in visits if (why := _drawback(visit, visits))}
    series = led_by_first(sorted(visits, key=left_out.__contains__))
    for visit, comparison in series.comparisons.items():
        if comparison.agreement < MIN_RUN_AGREEMENT:
            left_out[visit] = f"it does not match {series.used[0].name}"
    used = [visit for visit in series.transforms if visit not in left_out]
    series = replace(series, used=used, left_out=left_out)
    if len(used) == 1:
        return series
    if in_the_middle:
        centre = centre_of_mass(used[0].acquired.regions.tissue)
        back = np.linalg.inv(middle_of([series.transforms[visit] for visit in used], centre))
        series = replace(series, transforms={v: t @ back for v, t in series.transforms.items()})
    images = [series.carry(visit, _levelled(visit)).canonical() for visit in used]
    image = mean_image(images, grid_between([one.grid for one in images]))
    # Back in a scanner's range, which some tools take for granted.
    image.data[:] *= used[0].corrected[0].data.max() / images[0].data.max()
    oriented = all(visit.acquired.conformed.oriented for visit in used)
    acquired = Acquired(
        tuple(run for visit in used for run in visit.acquired.runs),
        ConformedImage(image, image.affine, (), oriented),
        find(image, used[0].acquired.files[0]),
        {"inu_range": max(visit.corrected[1] for visit in used)},
        tuple(run @ series.transforms[v] for v in used for run in v.acquired.transforms),
    )
    return replace(series, acquired=acquired)
