"""The figures of the cortex: parcels over the scan, and parcels and thickness on its surface."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np
import torch
from nibabel.affines import from_matvec

from bidsapp.anatomy.cortex import NO_PARCEL, Hemisphere
from bidsapp.anatomy.crossings import nearest_of
from bidsapp.imaging.grids.volume import Array, Grid, Volume
from bidsapp.labels import PARCEL_LABELS, PARCELS, Label, Side
from bidsapp.reports.figures import Slices, tint
from bidsapp.reports.panels import Panel, Section, View
from bidsapp.reports.rendering import render
from bidsapp.reports.views import (
    CAPTIONS,
    CORNER_MM,
    HEIGHT,
    PIXEL_MM,
    PLAIN,
    THICKNESS_LEGEND,
    WIDTH,
    painted,
    rgb,
    sheets,
    thickness_colours,
)
from bidsapp.surfaces.fsaverage import fsaverage
from bidsapp.surfaces.hemisphere import Meshes
from bidsapp.threads import side_by_side

SCREEN = Grid((1, WIDTH, HEIGHT), from_matvec(np.diag([1, PIXEL_MM, PIXEL_MM]), (0, *CORNER_MM)))
# What is farther from the white surface is the cut between the hemispheres.
CORTEX_MM = 2.0
PARCEL_LEGEND = [Label(parcel.code, parcel.name, parcel.color) for parcel in PARCELS]


def parcels_panel(view: View, dseg: Volume) -> Panel:
    front = tint(view.scan, view.slices.of(dseg, "nearest"), PARCEL_LABELS, 0.6)
    pictures = view.slices, front, view.scan
    caption = "The parcels should fill the cortex, and be alike on both sides."
    return Panel(Section.CORTEX, "parcels", "Parcels", caption, *pictures, legend=PARCEL_LEGEND)


def _colours(parcels: Array, mm: Array) -> Array:
    """For each point: plain, by parcel and by thickness."""
    palette = rgb([label.color for label in (*PARCEL_LEGEND, PLAIN)])
    return np.stack(
        [palette[np.full_like(parcels, NO_PARCEL)], palette[parcels], thickness_colours(mm)]
    )


def _solid_views(hemisphere: Hemisphere, colours: Array, screen: Grid) -> Iterator[Array]:
    """From the side and from the middle, a picture for each set of colours."""
    for is_lateral in (True, False):
        hit, points, light = render(
            hemisphere.solid, screen, is_lateral != hemisphere.side.is_right
        )
        distances, feet = nearest_of(hemisphere.ribbon.points, points, CORTEX_MM)
        near = distances < CORTEX_MM
        shown = np.tile(rgb([PLAIN.color]), (len(colours), len(feet), 1))
        shown[:, near] = colours[:, feet[near]]
        yield painted(hit, shown, light)


def _panel(name: str, title: str, caption: str, front: Array, back: Array, **more: Any) -> Panel:
    text = Slices(torch.empty(0), CAPTIONS)
    return Panel(Section.CORTEX, name, title, caption, text, front, back, apart=True, **more)


def _cortex_panels(pictures: Array, has_thickness: bool) -> Iterator[Panel]:
    plain, parcels, thickness = pictures
    caption = "Each parcel should be one patch, with its borders in the sulci."
    yield _panel("cortex", "Parcels on the cortex", caption, parcels, plain, legend=PARCEL_LEGEND)
    if has_thickness:
        caption = (
            "It should be alike on both sides: thin behind the central sulcus and at the occipital "
            "pole, and thick in the insula and at the temporal pole."
        )
        yield _panel("thickness", "Thickness", caption, thickness, plain, legend=THICKNESS_LEGEND)


def rendered_panels(
    hemispheres: Sequence[Hemisphere], dseg: Volume, mni_to_scan: Array, untrusted: Collection[str]
) -> Iterator[Panel]:
    """Straight from the voxels, for a scan without meshes."""

    def views(one: Hemisphere) -> tuple[Side, list[Array]]:
        parcels = one.parcels_in(dseg)
        trusted = np.array([*(label.name not in untrusted for label in one.side.parcels), False])
        colours = _colours(parcels, one.ribbon.thickness_mm * trusted[parcels])
        return one.side, [*_solid_views(one, colours, SCREEN.moved(mni_to_scan))]

    pictures = sheets(dict(side_by_side(views, hemispheres)), 3)
    return _cortex_panels(pictures, len(untrusted) < len(PARCEL_LABELS))


def mesh_panels(hemispheres: Sequence[Meshes], mni_to_scan: Array) -> Iterator[Panel]:
    from bidsapp.reports.meshes import average_sheets, mesh_views  # numba takes a while to import

    def views(one: Meshes) -> tuple[Side, list[Array]]:
        in_mni = one.midthickness.moved(np.linalg.inv(mni_to_scan))
        return one.side, mesh_views(in_mni, one.side, _colours(one.parcels, one.thickness_mm))

    pictures = sheets(dict(side_by_side(views, hemispheres)), 3)
    yield from _cortex_panels(pictures, any(one.thickness_mm.any() for one in hemispheres))
    caption = (
        "This brain's sulci (dark), and those of fsaverage, both on fsaverage's inflated surface. "
        "The large sulci should stay in place."
    )
    colours = {
        one.side: np.stack(
            [_depth_colours(s) for s in (one.average_sulc, fsaverage(one.side).sulc)]
        )
        for one in hemispheres
    }
    yield _panel("fsaverage", "On fsaverage", caption, *average_sheets(colours), flicker=True)


def _depth_colours(sulc: Array) -> Array:
    return np.asarray(np.repeat(165 - 80 * np.tanh(1.5 * sulc / sulc.std()), 3).reshape(-1, 3))
