"""What a validation gives: Dice by class, and a picture of its first case."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from bidsapp.imaging.grids.volume import Array, Volume
from bidsapp.labels import Label, Structure
from bidsapp.reports.figures import grey, slices_through, tint


@dataclass(frozen=True)
class Comparison:
    """On a model's grid: its first channel, and two maps of class indices."""

    image: Volume
    predicted: Array
    reference: Array

    def dice(self, count: int) -> np.ma.MaskedArray:
        """Masked for a class that the reference lacks."""
        pairs = self.predicted.astype(np.int64) * count + self.reference
        confusion = np.bincount(pairs.ravel(), minlength=count**2).reshape(count, count)
        sizes = confusion.sum(axis=0) + confusion.sum(axis=1)
        return np.ma.array(2 * confusion.diagonal(), mask=confusion.sum(axis=0) == 0) / sizes

    def picture(self, classes: Sequence[Structure]) -> Array:
        """Rows of three slices: the scan, the reference and the prediction."""
        slices = slices_through(self.image.like(self.reference > 0))
        maps = [slices.of(self.image.like(a), "nearest") for a in (self.reference, self.predicted)]
        scan = grey(
            slices.of(self.image.like(self.image.data - self.image.data.min())), maps[0] > 0
        )
        labels = [Label(index, s.name, s.color) for index, s in enumerate(classes, start=1)]
        return np.concatenate([scan, *(tint(scan, codes, labels, 0.45) for codes in maps)])


@dataclass(frozen=True)
class Validation:
    #: `dice` is the mean over classes, and `dice_NAME` that of one class over the cases.
    scores: dict[str, float]
    picture: Array


def summarise(
    comparisons: Iterable[Comparison], classes: Sequence[Structure], ignored: int | None = None
) -> Validation | None:
    """None without cases. The class with the code `ignored` is not scored."""
    scores, picture = [], None
    for comparison in comparisons:
        scores.append(comparison.dice(len(classes) + 1))
        picture = comparison.picture(classes) if picture is None else picture
    if picture is None:
        return None
    means = np.ma.stack(scores).mean(axis=0)
    dice = {
        f"dice_{structure.name}": float(means[index])
        for index, structure in enumerate(classes, start=1)
        if structure.code != ignored and means[index] is not np.ma.masked
    }
    return Validation({"dice": float(np.mean(list(dice.values()))), **dice}, picture)
