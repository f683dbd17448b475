"""The overlays of the report's viewer. Each has the name of the figure that shows the same."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bidsapp.anatomy.parcel_table import Morphometry
from bidsapp.imaging.grids.interpolation import sample
from bidsapp.imaging.grids.resample import (
    as_tensor,
    lattice,
    resample,
    resample_labels,
    transform_points,
)
from bidsapp.imaging.grids.volume import Array, Grid, Volume
from bidsapp.imaging.registration.warp import Warp
from bidsapp.labels import (
    CORRECTION,
    FOUND_LESIONS,
    PARCEL_LABELS,
    SUPPLIED_LESION,
    Label,
)
from bidsapp.outputs.names import atlas_overlay, normalisation_figure
from bidsapp.reports.panels import EDGE, LESION_EDGE, WHITE_EDGE, Section, shown_labels
from bidsapp.reports.views import SCALE, thickness_colours
from bidsapp.surfaces.hemisphere import Meshes
from bidsapp.surfaces.mesh import Mesh

MASK = Label(1, "Brain mask", EDGE)
TEMPLATE = (
    Label(1, "The template's grey matter", EDGE),
    Label(2, "The template's white matter", WHITE_EDGE),
    Label(3, "The template's ventricles", LESION_EDGE),
)
THICKNESS_STEP_MM, THICKNESS_STEPS = 0.1, 80
# The warp is smooth, so it is computed on a coarser grid than is shown.
WARP_MM = 2.0


@dataclass(frozen=True)
class Layer:
    section: Section
    name: str
    title: str
    #: Labels without a colour are named under the pointer, and not drawn.
    labels: Sequence[Label]
    #: Gives the labels' codes on the viewer's grid.
    codes_on: Callable[[Grid], Array]
    #: In mm3, by the labels' names.
    volumes: Mapping[str, float | None] = field(default_factory=dict)
    #: Whether it opens as an outline.
    outlined: bool = False
    #: Names and colours, if its labels are the steps of a quantity.
    scale: Sequence[tuple[str, str]] = ()


@dataclass(frozen=True)
class Outlines:
    """An overlay of meshes in the scan's world, which the viewer cuts with its planes."""

    name: str
    title: str
    #: For each label, its meshes.
    meshes: Mapping[Label, Sequence[Mesh]]


def _nearest(volume: Volume) -> Callable[[Grid], Array]:
    return lambda grid: resample_labels(volume, grid).data


def _overlaid(masks: Mapping[Label, Volume]) -> Callable[[Grid], Array]:
    def codes_on(grid: Grid) -> Array:
        codes = np.zeros(grid.shape, np.uint8)
        for label, mask in masks.items():
            codes[resample_labels(mask, grid).data > 0] = label.code
        return codes

    return codes_on


def mask_layer(mask: Volume) -> Layer:
    volumes = {MASK.name: mask.nonzero_mm3}
    return Layer(Section.MASKS, "mask", "Mask", [MASK], _nearest(mask), volumes, outlined=True)


def doubts_layer(places: Mapping[Label, Volume]) -> Layer:
    return Layer(Section.LESIONS, "doubts", "Doubts", [*places], _overlaid(places), outlined=True)


def supplied_lesion_layer(lesion: Volume) -> Layer:
    label = SUPPLIED_LESION
    parts = [label], _nearest(lesion), {label.name: lesion.nonzero_mm3}
    return Layer(Section.MASKS, "lesion", label.name, *parts, outlined=True)


def corrections_layer(changed: Volume) -> Layer:
    parts = [CORRECTION], _nearest(changed), {CORRECTION.name: changed.nonzero_mm3}
    return Layer(Section.LESIONS, "corrections", "Corrections", *parts, outlined=True)


def labels_layer(
    title: str, dseg: Volume, labels: Sequence[Label], volumes: Mapping[str, float | None]
) -> Layer:
    shown = shown_labels(labels)
    labels = [label if label in shown else Label(label.code, label.name, "") for label in labels]
    return Layer(Section.LABELS, title.lower(), title, labels, _nearest(dseg), volumes)


def parcels_layer(dseg: Volume, rows: Morphometry) -> Layer:
    volumes = {name: row["volume_mm3"] for name, row in rows.items()}
    return Layer(Section.CORTEX, "parcels", "Parcels", PARCEL_LABELS, _nearest(dseg), volumes)


def atlas_layer(name: str, dseg: Volume, labels: Sequence[Label], rows: Morphometry) -> Layer:
    return replace(parcels_layer(dseg, rows), name=atlas_overlay(name), title=name, labels=labels)


def thickness_layer(thickness: Volume) -> Layer:
    def codes_on(grid: Grid) -> Array:
        steps = resample_labels(thickness, grid).data / THICKNESS_STEP_MM
        return np.minimum(steps + 0.5, THICKNESS_STEPS).astype(np.uint8)

    mm = THICKNESS_STEP_MM * np.arange(1, THICKNESS_STEPS + 1)
    colours = [f"#{bytes(rgb).hex()}" for rgb in thickness_colours(mm).astype(np.uint8)]
    labels = [Label(n + 1, f"{mm[n]:.1f} mm thick", colour) for n, colour in enumerate(colours)]
    scale = [(f"{value:.1f} mm", colour) for value, colour in SCALE.items()]
    return Layer(Section.CORTEX, "thickness", "Thickness", labels, codes_on, scale=scale)


def surface_outlines(hemispheres: Sequence[Meshes]) -> Outlines:
    white, pial = Label(1, "White surface", WHITE_EDGE), Label(2, "Pial surface", EDGE)
    meshes = {white: [one.white for one in hemispheres], pial: [one.pial for one in hemispheres]}
    return Outlines("surfaces", "Surfaces", meshes)


def found_lesions_layer(white_matter: Volume, other: Volume) -> Layer:
    masks = dict(zip(FOUND_LESIONS, (white_matter, other), strict=True))
    volumes = {label.name: mask.nonzero_mm3 for label, mask in masks.items()}
    parts = FOUND_LESIONS, _overlaid(masks), volumes
    return Layer(Section.LESIONS, "abnormal", "Lesions", *parts, outlined=True)


def template_layer(space: str, outlines: Array, warp: Warp) -> Layer:
    """`outlines`: the template's brain, white matter and ventricles in 255ths, on its grid."""

    def codes_on(grid: Grid) -> Array:
        coarse = grid.at_resolution(WARP_MM)
        points = warp.to_template(lattice(coarse.shape, coarse.affine))
        indices = transform_points(np.linalg.inv(warp.grid.affine), points)
        codes = np.zeros(grid.shape, np.uint8)
        for label, share in zip(TEMPLATE, sample(as_tensor(outlines), indices), strict=True):
            codes[resample(Volume(share.numpy(), coarse.affine), grid).data > 255 / 2] = label.code
        return codes

    name = normalisation_figure(space)
    return Layer(Section.ALIGNMENT, name, f"Template {space}", TEMPLATE, codes_on, outlined=True)
