"""The figures of the cortex: parcels over the scan, and parcels and thickness on its surface."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np
import torch
from PIL import ImageColor

from bidsapp.imaging.surfaces import nearest_of
from bidsapp.imaging.volume import Array, Grid, Volume
from bidsapp.labels import PARCELS, SIDES, Label, Side
from bidsapp.models.cortex import Hemisphere
from bidsapp.reports.figures import Slices, tint
from bidsapp.reports.panels import Panel, Section, View
from bidsapp.reports.rendering import render

# One view, in MNI space: 0.4 mm for each pixel.
SCREEN = Grid(
    (1, 490, 360), np.array([[1, 0, 0, 0], [0, 0.4, 0, -115], [0, 0, 0.4, -56], [0, 0, 0, 1]])
)
# What is farther from the white surface is the cut between the hemispheres.
CORTEX_MM = 2.0
PLAIN = Label(0, "Not measured", "#c8c8c8")
SCALE = {1.0: "#2b2f8f", 1.5: "#2f6fd0", 2.0: "#35b5d6", 2.5: "#7fd66b", 3.0: "#f2d43d"}
SCALE |= {3.5: "#f08a24", 4.0: "#d12b2b"}
PARCEL_LEGEND = [Label(parcel.code, parcel.name, parcel.color) for parcel in PARCELS]


def parcels_panel(view: View, dseg: Volume) -> Panel:
    labels = [label for side in SIDES for label in side.parcels]
    pictures = view.slices, tint(view.scan, view.slices.of(dseg, "nearest"), labels, 0.6), view.scan
    caption = "The parcels should fill the cortex, and be alike on both sides."
    return Panel(Section.CORTEX, "parcels", "Parcels", caption, *pictures, legend=PARCEL_LEGEND)


def _rgb(colours: Sequence[str]) -> Array:
    return np.array([ImageColor.getrgb(colour) for colour in colours], float)


def _colours(hemisphere: Hemisphere, feet: Array, untrusted: Collection[str]) -> Array:
    """For those points of the ribbon, by parcel and by thickness: (2, N, 3)."""
    parcels, mm = hemisphere.parcels[feet], hemisphere.ribbon.thickness_mm[feet]
    scaled = np.stack([np.interp(mm, [*SCALE], part) for part in _rgb([*SCALE.values()]).T], axis=1)
    left_out = np.array([label.name in untrusted for label in hemisphere.side.parcels])
    scaled[left_out[parcels]] = _rgb([PLAIN.color])
    return np.stack([_rgb([parcel.color for parcel in PARCELS])[parcels], scaled])


def _views(hemisphere: Hemisphere | None, screen: Grid, untrusted: Collection[str]) -> Array:
    """Plain, with parcels and with thickness, each from the side above from the middle."""
    pictures = np.zeros((3, 2, SCREEN.shape[2], SCREEN.shape[1], 3))
    if hemisphere:
        for row, is_lateral in enumerate((True, False)):
            seen = render(hemisphere.solid, screen, is_lateral != hemisphere.side.is_right)
            distances, feet = nearest_of(hemisphere.ribbon.points, seen.points[seen.hit])
            colours = np.tile(_rgb([PLAIN.color]), (3, len(feet), 1))
            near = distances < CORTEX_MM
            colours[1:, near] = _colours(hemisphere, feet[near], untrusted)
            pictures[:, row, seen.hit] = colours * seen.light[seen.hit, None]
    return pictures.reshape(3, -1, *pictures.shape[3:])


def _captions(side: Side) -> Iterator[tuple[int, int, str]]:
    for row, view in enumerate(("side", "middle")):
        x, y = side.is_right * SCREEN.shape[1] + 8, row * SCREEN.shape[2] + 6
        yield x, y, f"{side.name}, from the {view}"


def rendered_panels(
    hemispheres: Sequence[Hemisphere], mni_to_scan: Array, untrusted: Collection[str]
) -> Iterator[Panel]:
    by_side, screen = {one.side: one for one in hemispheres}, SCREEN.moved(mni_to_scan)
    sides = [_views(by_side.get(side), screen, untrusted) for side in SIDES]
    plain, parcels, thickness = np.concatenate(sides, axis=2)
    text = Slices(torch.empty(0), tuple(caption for side in SIDES for caption in _captions(side)))

    def panel(name: str, title: str, caption: str, front: Array, legend: list[Label]) -> Panel:
        pictures = text, front, plain
        return Panel(Section.CORTEX, name, title, caption, *pictures, legend=legend, apart=True)

    caption = "Each parcel should be one patch, with its borders in the sulci."
    yield panel("cortex", "Parcels on the cortex", caption, parcels, PARCEL_LEGEND)
    if len(untrusted) < len(SIDES) * len(PARCELS):
        caption = (
            "It should be alike on both sides: thin behind the central sulcus and at the occipital "
            "pole, and thick in the insula and at the temporal pole."
        )
        scale = [Label(0, f"{mm:.1f} mm", colour) for mm, colour in SCALE.items()]
        yield panel("thickness", "Thickness", caption, thickness, [*scale, PLAIN])
