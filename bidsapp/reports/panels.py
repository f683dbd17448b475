"""The figures of a subject's report. Each has a picture to show and one to compare it with."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from bidsapp.contrasts import SECONDARY
from bidsapp.imaging.grids.volume import Array, Volume
from bidsapp.imaging.registration.warp import Warp
from bidsapp.labels import CORRECTION, FOUND_LESIONS, OTHER_CSF, TISSUES, Label
from bidsapp.outputs.names import normalisation_figure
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


class Section(IntEnum):
    """The order of the figures on the page, and of the viewer's overlays."""

    MASKS = 1
    LABELS = 2
    CORTEX = 3
    LESIONS = 4
    ALIGNMENT = 5


@dataclass(frozen=True)
class View:
    """A scan at the report's usual slices, for the figures to draw on."""

    image: Volume
    tissues: Volume
    mni_to_scan: Array
    #: Whether the cortex is drawn from its meshes, and not from its voxels.
    has_meshes: bool = False

    @cached_property
    def slices(self) -> Slices:
        return mosaic(self.mni_to_scan)

    @cached_property
    def tissue_codes(self) -> Array:
        return self.slices.of(self.tissues, "nearest")

    @cached_property
    def scan(self) -> Array:
        return self.picture_of(self.image)

    def picture_of(self, image: Volume) -> Array:
        return grey(self.slices.of(image), self.tissue_codes > 0)


@dataclass(frozen=True)
class Panel:
    section: Section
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


def shown_labels(labels: Sequence[Label]) -> list[Label]:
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


def mask_panel(view: View) -> Panel:
    caption = "The outline should hold all of the brain and a thin rim of CSF, but no skull or eye."
    front = outline(view.scan, view.tissue_codes > 0, EDGE)
    return Panel(Section.MASKS, "mask", "Brain mask", caption, view.slices, front, view.scan)


def _through(view: View, mask: Volume) -> tuple[Slices, Array]:
    slices = mosaic(view.mni_to_scan, cuts_through(mask, view.mni_to_scan))
    return slices, grey(slices.of(view.image), slices.of(view.tissues, "nearest") > 0)


def lesion_panel(view: View, lesion: Volume) -> Panel:
    slices, scan = _through(view, lesion)
    front = outline(scan, slices.of(lesion, "nearest") > 0, LESION_EDGE)
    caption = "What the outline holds was kept out of the bias fit and the registrations."
    title = "Supplied lesion mask"
    return Panel(Section.MASKS, "lesion", title, caption, slices, front, scan, apart=True)


def corrections_panel(view: View, changed: Volume) -> Panel:
    slices, scan = _through(view, changed)
    pictures = slices, outline(scan, slices.of(changed, "nearest") > 0, CORRECTION.color), scan
    caption = "Where the supplied labels differ from anatseg's own. Every number follows them."
    return Panel(Section.LESIONS, "corrections", "Corrections", caption, *pictures, apart=True)


def _outlined(
    view: View, name: str, title: str, caption: str, masks: Mapping[Label, Volume], through: Volume
) -> Panel:
    slices, scan = _through(view, through)
    front = scan
    for label, mask in masks.items():
        front = outline(front, slices.of(mask, "nearest") > 0, label.color)
    pictures = slices, front, scan
    return Panel(Section.LESIONS, name, title, caption, *pictures, legend=[*masks], apart=True)


def doubts_panel(view: View, places: Mapping[Label, Volume]) -> Panel:
    caption = "The places that the flags speak of."
    return _outlined(view, "doubts", "Doubts", caption, places, next(iter(places.values())))


def found_lesions_panel(view: View, white_matter: Volume, other: Volume) -> Panel:
    caption = (
        "What the network finds abnormal. This is quality control, not diagnosis. Small spots "
        "beside the ventricles are common in healthy people."
    )
    masks = dict(zip(FOUND_LESIONS, (white_matter, other), strict=True))
    through = other if other.data.any() else white_matter
    return _outlined(view, "abnormal", "Lesions", caption, masks, through)


def labels_panel(
    view: View, title: str, caption: str, dseg: Volume, labels: Sequence[Label], opacity: float
) -> Panel:
    name, shown = "".join(filter(str.isalnum, title.lower())), shown_labels(labels)
    front = tint(view.scan, view.slices.of(dseg, "nearest"), shown, opacity)
    pictures = view.slices, front, view.scan
    return Panel(Section.LABELS, name, title, caption, *pictures, legend=_legend(shown))


def _alternating(view: View, image: Volume, name: str, title: str, caption: str) -> Panel:
    white = view.tissue_codes == TISSUES["WM"].code
    front, back = (outline(p, white, WHITE_EDGE) for p in (view.picture_of(image), view.scan))
    return Panel(Section.ALIGNMENT, name, title, caption, view.slices, front, back, flicker=True)


def coregistration_panel(view: View, reference: str, contrast: str, image: Volume) -> Panel:
    name = "coreg" if contrast == SECONDARY[0] else f"coreg{contrast}"
    caption = f"The {contrast} alternates with the {reference}. Nothing should move."
    return _alternating(view, image, name, f"Alignment of the {contrast}", caption)


def session_name(number: int) -> str:
    return f"session{number}"


def session_panel(view: View, number: int, session: str, image: Volume) -> Panel:
    caption = "The session alternates with the subject's reference. Nothing should move or change."
    return _alternating(view, image, session_name(number), f"Alignment of {session}", caption)


def normalisation_panel(view: View, space: str, template: Volume, warp: Warp) -> Panel:
    slices = mosaic(np.linalg.inv(warp.affine) @ view.mni_to_scan)
    in_scan = slices.moved(warp.to_scan)
    brain = in_scan.of(view.tissues, "nearest") > 0
    front, back = (
        outline(grey(values, brain), brain, EDGE)
        for values in (in_scan.of(view.image), slices.of(template))
    )
    name, title = normalisation_figure(space), f"Normalisation to {space}"
    caption = "The scan alternates with the template. Ventricles and outline should stay in place."
    return Panel(Section.ALIGNMENT, name, title, caption, slices, front, back, flicker=True)


def thumbnail(view: View, structures: Volume, labels: Sequence[Label]) -> Array:
    slices = strip_of_three(view.mni_to_scan)
    codes = slices.of(structures, "nearest")
    return tint(grey(slices.of(view.image), codes > 0), codes, shown_labels(labels), 0.45)
