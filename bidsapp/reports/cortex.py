"""The figures of the cortex: parcels over the scan, and parcels and thickness on its surface."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np
import torch
from PIL import ImageColor

from bidsapp.anatomy.cortex import NO_PARCEL, Hemisphere
from bidsapp.anatomy.crossings import nearest_of
from bidsapp.imaging.grids.volume import Array, Grid, Volume
from bidsapp.labels import PARCEL_LABELS, PARCELS, SIDES, Label, Side
from bidsapp.reports.figures import Slices, tint
from bidsapp.reports.panels import Panel, Section, View
from bidsapp.reports.rendering import render
from bidsapp.threads import side_by_side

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
    front = tint(view.scan, view.slices.of(dseg, "nearest"), PARCEL_LABELS, 0.6)
    pictures = view.slices, front, view.scan
    caption = "The parcels should fill the cortex, and be alike on both sides."
    return Panel(Section.CORTEX, "parcels", "Parcels", caption, *pictures, legend=PARCEL_LEGEND)


def _rgb(colours: Sequence[str]) -> Array:
    return np.array([ImageColor.getrgb(colour) for colour in colours], float)


def thickness_colours(mm: Array) -> Array:
    return np.stack([np.interp(mm, [*SCALE], part) for part in _rgb([*SCALE.values()]).T], axis=1)


def _colours(hemisphere: Hemisphere, dseg: Volume, untrusted: Collection[str]) -> Array:
    """For each point of the ribbon: plain, by parcel and by thickness."""
    parcels, mm = hemisphere.parcels_in(dseg), hemisphere.ribbon.thickness_mm
    scaled = thickness_colours(mm)
    left_out = np.array([*(label.name in untrusted for label in hemisphere.side.parcels), True])
    palette = _rgb([label.color for label in (*PARCEL_LEGEND, PLAIN)])
    scaled[left_out[parcels]] = palette[NO_PARCEL]
    return np.stack([palette[np.full_like(parcels, NO_PARCEL)], palette[parcels], scaled])


def _views(hemisphere: Hemisphere, colours: Array, screen: Grid) -> Iterator[Array]:
    """From the side and from the middle, a picture for each set of colours."""
    for is_lateral in (True, False):
        seen = render(hemisphere.solid, screen, is_lateral != hemisphere.side.is_right)
        distances, feet = nearest_of(hemisphere.ribbon.points, seen.points, CORTEX_MM)
        near = distances < CORTEX_MM
        shown = np.tile(_rgb([PLAIN.color]), (len(colours), len(feet), 1))
        shown[:, near] = colours[:, feet[near]]
        pictures = np.zeros((len(colours), *seen.hit.shape, 3), np.uint8)
        pictures[:, seen.hit] = shown * seen.light[:, None]
        yield pictures


def _captions(side: Side) -> Iterator[tuple[int, int, str]]:
    for row, view in enumerate(("side", "middle")):
        x, y = side.is_right * SCREEN.shape[1] + 8, row * SCREEN.shape[2] + 6
        yield x, y, f"{side.name}, from the {view}"


def rendered_panels(
    hemispheres: Sequence[Hemisphere], dseg: Volume, mni_to_scan: Array, untrusted: Collection[str]
) -> Iterator[Panel]:
    _, width, height = SCREEN.shape
    plain, parcels, thickness = pictures = np.zeros((3, 2 * height, 2 * width, 3), np.uint8)

    def paint(one: Hemisphere) -> None:
        views = _views(one, _colours(one, dseg, untrusted), SCREEN.moved(mni_to_scan))
        np.split(pictures, 2, axis=2)[one.side.is_right][:] = np.concatenate([*views], axis=1)

    side_by_side(paint, hemispheres)
    text = Slices(torch.empty(0), tuple(caption for side in SIDES for caption in _captions(side)))

    def panel(name: str, title: str, caption: str, front: Array, legend: list[Label]) -> Panel:
        both = front, plain
        return Panel(Section.CORTEX, name, title, caption, text, *both, legend=legend, apart=True)

    caption = "Each parcel should be one patch, with its borders in the sulci."
    yield panel("cortex", "Parcels on the cortex", caption, parcels, PARCEL_LEGEND)
    if len(untrusted) < len(PARCEL_LABELS):
        caption = (
            "It should be alike on both sides: thin behind the central sulcus and at the occipital "
            "pole, and thick in the insula and at the temporal pole."
        )
        scale = [Label(0, f"{mm:.1f} mm", colour) for mm, colour in SCALE.items()]
        yield panel("thickness", "Thickness", caption, thickness, [*scale, PLAIN])
