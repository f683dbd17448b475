"""The files of the folders `surf` and `label`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from nibabel import freesurfer
from PIL import ImageColor

from bidsapp import __version__
from bidsapp.files import write_text
from bidsapp.imaging.grids.volume import Array, Grid
from bidsapp.labels import UNKNOWN, Label
from bidsapp.outputs.freesurfer.space import centre_of, volume_geometry
from bidsapp.surfaces.hemisphere import Meshes

STAMP = f"created by anatseg {__version__}"


def _cortex_label(one: Meshes, centre: Array, subject: str) -> str:
    vertices = np.flatnonzero(one.dkt_numbers >= 0)
    cells = np.column_stack([vertices, one.white.points[vertices] - centre]).ravel().tolist()
    head = f"#!ascii label, from subject {subject} vox2ras=TkReg\n{len(vertices)}\n"
    return head + ("%d %.3f %.3f %.3f 0\n" * len(vertices)) % tuple(cells)


def write_surfaces(one: Meshes, grid: Grid, subject: Path) -> None:
    """As in FreeSurfer, the inflated surface and the spheres lie around the origin."""
    (folder := subject / "surf").mkdir(exist_ok=True)
    centre, inflated, faces = centre_of(grid), one.inflated.points, one.white.faces
    for name, points in {
        "white": one.white.points - centre,
        "pial": one.pial.points - centre,
        "midthickness": one.midthickness.points - centre,
        "inflated": inflated - (inflated.min(axis=0) + inflated.max(axis=0)) / 2,
        "sphere": one.sphere.points,
        "sphere.reg": one.registered.points,
    }.items():
        path = folder / f"{one.side.short}.{name}"
        freesurfer.write_geometry(path, points, faces, STAMP, volume_geometry(grid))
    values = {"curv": one.curv, "sulc": one.sulc, "area": one.white.vertex_areas}
    values |= {"thickness": one.thickness_mm} if one.thickness_mm.any() else {}
    for name, each in values.items():
        freesurfer.write_morph_data(str(folder / f"{one.side.short}.{name}"), each, len(faces))
    label = _cortex_label(one, centre, subject.name)
    write_text(subject / f"label/{one.side.short}.cortex.label", label)


def write_annot(numbers: Array, parcels: Sequence[Label], path: Path) -> None:
    """A parcel's row in the table is its number. The medial wall has no row."""
    known = {one.code: one for one in (UNKNOWN, *parcels)}
    taken = {int(one.color[1:], 16) for one in known.values()}
    spare = (f"#{value:06x}" for value in range(1, 2**24) if value not in taken)
    table = [known.get(n) or Label(n, f"unused{n}", next(spare)) for n in range(max(known) + 1)]
    colours = np.array([[*ImageColor.getrgb(one.color), 0] for one in table])
    freesurfer.write_annot(path, numbers, colours, [one.name for one in table])
