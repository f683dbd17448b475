"""The figures of a subject's report. Each has a picture to show and one to compare it with."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bidsapp.imaging.volume import Array, Volume
from bidsapp.imaging.warp import Warp
from bidsapp.labels import OTHER_CSF, TISSUES, Label
from bidsapp.reports.figures import (
    Slices,
    cuts_through,
    grey,
    mosaic,
    outline,
    strip_of_three,
    tint,
)

EDGE = "#ff3b30"
WHITE_EDGE = "#35a7ff"
LESION_EDGE = "#ffd60a"


@dataclass(frozen=True)
class Panel:
    name: str
    title: str
    caption: str
    slices: Slices
    front: Array
    back: Array
    #: Whether the page alternates between the two pictures by itself.
    flicker: bool = False
    legend: Sequence[Label] = ()
    #: Whether it has slices of its own.
    apart: bool = False

    @property
    def shares_back(self) -> bool:
        return not (self.flicker or self.apart)


def _shown(labels: Sequence[Label]) -> list[Label]:
    return [label for label in labels if (label.code, label.name) != (OTHER_CSF, "Other-CSF")]


def _legend(labels: Sequence[Label]) -> list[Label]:
    """The two sides of a structure share an entry if they share a colour."""
    sides = defaultdict(list)
    for label in labels:
        sides[re.sub("^(Left|Right)-", "", label.name), label.color].append(label)
    return [
        replace(first, name=name) if others else first
        for (name, _), (first, *others) in sides.items()
    ]


def native_panels(
    images: Sequence[Volume],
    tissues: Volume,
    structures: Volume,
    labels: Sequence[Label],
    mni_to_scan: Array,
) -> Iterator[Panel]:
    slices = mosaic(mni_to_scan)
    tissue = slices.of(tissues, "nearest")
    brain = tissue > 0
    scan, *others = (grey(slices.of(image), brain) for image in images)
    caption = "The outline should hold all of the brain and a thin rim of CSF, but no skull or eye."
    yield Panel("mask", "Brain mask", caption, slices, outline(scan, brain, EDGE), scan)

    caption = "Grey matter should follow the cortex and the deep nuclei."
    tinted = tint(scan, tissue, TISSUES.values(), 0.38)
    yield Panel("tissues", "Tissues", caption, slices, tinted, scan, legend=[*TISSUES.values()])

    shown = _shown(labels)
    tinted = tint(scan, slices.of(structures, "nearest"), shown, 0.5)
    caption = "Each structure should keep to its own borders, on both sides."
    legend = _legend(shown)
    yield Panel("structures", "Structures", caption, slices, tinted, scan, legend=legend)

    for other in others:
        white = tissue == TISSUES["WM"].code
        front, back = (outline(picture, white, WHITE_EDGE) for picture in (other, scan))
        caption = "The T2w alternates with the T1w. Nothing should move."
        yield Panel("coreg", "Alignment of the T2w", caption, slices, front, back, flicker=True)


def lesion_panel(image: Volume, tissues: Volume, lesion: Volume, mni_to_scan: Array) -> Panel:
    slices = mosaic(mni_to_scan, cuts_through(lesion, mni_to_scan))
    scan = grey(slices.of(image), slices.of(tissues, "nearest") > 0)
    front = outline(scan, slices.of(lesion, "nearest") > 0, LESION_EDGE)
    caption = "What the outline holds was kept out of the bias fit and the registrations."
    return Panel("lesion", "Supplied lesion mask", caption, slices, front, scan, apart=True)


def normalisation_panel(
    space: str, image: Volume, tissues: Volume, template: Volume, warp: Warp, mni_to_scan: Array
) -> Panel:
    slices = mosaic(np.linalg.inv(warp.affine) @ mni_to_scan)
    in_scan = slices.moved(warp.to_scan)
    brain = in_scan.of(tissues, "nearest") > 0
    front, back = (
        outline(grey(values, brain), brain, EDGE)
        for values in (in_scan.of(image), slices.of(template))
    )
    caption = "The scan alternates with the template. Ventricles and outline should stay in place."
    name = "space" + "".join(filter(str.isalnum, space))
    return Panel(name, f"Normalisation to {space}", caption, slices, front, back, flicker=True)


def thumbnail(
    image: Volume, structures: Volume, labels: Sequence[Label], mni_to_scan: Array
) -> Array:
    slices = strip_of_three(mni_to_scan)
    codes = slices.of(structures, "nearest")
    return tint(grey(slices.of(image), codes > 0), codes, _shown(labels), 0.45)
