"""The voxels of the report's viewer.

docs/outputs.md describes the format. Arrays are in C order, on axes that run nearest to right,
front and top of the brain.
"""

import base64
import io
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np
from isal import isal_zlib
from PIL import Image

from bidsapp.imaging.grids.resample import as_tensor, resample, resample_channels, resample_labels
from bidsapp.imaging.grids.volume import Array, Grid, Volume, bounding_box
from bidsapp.reports.layers import Layer, Outlines
from bidsapp.reports.pages import as_script
from bidsapp.threads import side_by_side

FORMAT_VERSION = 1
MAX_BYTES, MAX_VOXELS = 4_900_000, 7_000_000
MARGIN_MM, COARSER_MM = 12.0, 1.0
JPEG_QUALITIES = (90, 80, 65)
STEPS_PER_VOXEL = 16
# The shade of the brain's 99th percentile, unless fluid is so bright that tissue would be dark.
BRAIN_SHADE, MAX_OVER_MEDIAN = 220, 2.2


def _grids(mask: Volume, mni_to_scan: Array) -> Iterator[Grid]:
    """Around the brain: the scan's own voxels if they are few enough, and then coarser ones."""
    whole = tuple(slice(0, n) for n in mask.data.shape)
    box = bounding_box(mask.data, MARGIN_MM / mask.grid.zooms) if mask.data.any() else whole
    brain = mask.crop(box)
    upright = Volume(brain.data, np.linalg.inv(mni_to_scan) @ brain.affine).canonical()
    grid = own = upright.grid.moved(mni_to_scan)
    voxel_mm = float(own.zooms.min())
    while True:
        if math.prod(grid.shape) <= MAX_VOXELS:
            yield grid
            voxel_mm *= 1.1
        voxel_mm = max(1.02 * voxel_mm, COARSER_MM)
        grid = own.at_resolution(np.maximum(own.zooms, voxel_mm))


def _text(content: bytes) -> str:
    return base64.b64encode(content).decode()


def _intensities(image: Volume, grid: Grid) -> Array:
    """The image on the grid, by the quickest way for the same, parallel or other voxels."""
    to_image = np.linalg.inv(image.affine) @ grid.affine
    if np.allclose(to_image, to_image.round(), atol=1e-3):
        return resample_labels(image, grid).data
    if np.count_nonzero(to_image[:3, :3].round(6)) == 3:
        ends = np.sort(grid.moved(np.linalg.inv(image.affine)).corners, axis=0)[[0, -1]]
        box = tuple(slice(max(int(low) - 2, 0), int(high) + 3) for low, high in ends.T)
        return resample(image.crop(box), grid).data
    return resample_channels(as_tensor(image.data)[None], image.grid, grid)[0].numpy()


def _sheet(image: Volume, brain: Array, grid: Grid) -> Image.Image:
    """The planes of the first axis, in rows of as many as make it about square."""
    values = _intensities(image, grid)
    median, top = np.percentile((values[brain] if brain.any() else values.ravel())[::7], [50, 99])
    top = min(top, MAX_OVER_MEDIAN * median) if median > 0 else top
    shades = (values * (BRAIN_SHADE / max(top, 1e-30)) + 0.5).clip(0, 255).astype(np.uint8)
    count, height, width = grid.shape
    across = math.ceil(math.sqrt(count))
    planes = np.pad(shades, ((0, -count % across), (0, 0), (0, 0)))
    rows = planes.reshape(-1, across, height, width).transpose(0, 2, 1, 3)
    return Image.fromarray(rows.reshape(-1, across * width))


def _jpeg(sheet: Image.Image, quality: int) -> str:
    content = io.BytesIO()
    sheet.save(content, "JPEG", quality=quality)
    return _text(content.getvalue())


def _packed(layer: Layer, grid: Grid) -> dict[str, object]:
    """A voxel holds the place of its label in the list, from 1."""
    codes, known = layer.codes_on(grid), [label.code for label in layer.labels]
    places = np.zeros(max(int(codes.max()), *known) + 1, "<u1" if len(known) < 256 else "<u2")
    places[known] = np.arange(len(known)) + 1
    voxels = places[codes.view(np.uint8) if codes.dtype == bool else codes]
    return {
        "name": layer.name,
        "title": layer.title,
        "outlined": layer.outlined,
        "scale": layer.scale,
        "labels": [
            [one.name, one.color, (mm3 := layer.volumes.get(one.name)) and round(mm3, 1)]
            for one in layer.labels
        ],
        "voxels": _text(isal_zlib.compress(voxels.tobytes(), 2)),
    }


def _packed_rows(rows: Array) -> str:
    """Whole numbers (N, 3). Neighbouring rows are alike, so their differences compress well."""
    steps = np.diff(rows.astype("<i4"), axis=0, prepend=np.int32(0))
    unsigned = np.ascontiguousarray(((steps << 1) ^ (steps >> 31)).T)
    return _text(isal_zlib.compress(unsigned.view(np.uint8).reshape(-1, 4).T.tobytes(), 2))


def _packed_outlines(outlines: Outlines, grid: Grid) -> dict[str, object]:
    """Meshes that share their faces hold them once."""
    to_steps = np.diag([*[STEPS_PER_VOXEL] * 3, 1]) @ np.linalg.inv(grid.affine)
    faces = {id(mesh.faces): mesh.faces for meshes in outlines.meshes.values() for mesh in meshes}
    meshes = [
        {
            "label": n,
            "points": _packed_rows(mesh.moved(to_steps).points.round()),
            "faces": [*faces].index(id(mesh.faces)),
        }
        for n, some in enumerate(outlines.meshes.values(), 1)
        for mesh in some
    ]
    return {
        "name": outlines.name,
        "title": outlines.title,
        "labels": [[label.name, label.color] for label in outlines.meshes],
        "steps": STEPS_PER_VOXEL,
        "faces": [*map(_packed_rows, faces.values())],
        "meshes": meshes,
    }


def viewer_script(
    images: Mapping[str, Volume],
    mask: Volume,
    mni_to_scan: Array,
    layers: Sequence[Layer],
    outlines: Sequence[Outlines] = (),
) -> str:
    """As fine as `MAX_BYTES` allow; the `outlines` come on top. `images` are by contrast."""
    for grid in _grids(mask, mni_to_scan):
        brain = resample_labels(mask, grid).data
        sheets = side_by_side(partial(_sheet, brain=brain, grid=grid), [*images.values()])
        content = {
            "format_version": FORMAT_VERSION,
            "shape": grid.shape,
            "affine": grid.affine[:3].round(5).tolist(),
            "layers": side_by_side(partial(_packed, grid=grid), layers),
        }
        for quality in JPEG_QUALITIES:
            content["images"] = {n: _jpeg(s, quality) for n, s in zip(images, sheets, strict=True)}
            if len(script := as_script(content)) <= MAX_BYTES:
                packed = [_packed_outlines(one, grid) for one in outlines]
                return as_script(content | {"outlines": packed}) if packed else script
    raise AssertionError("the grids never end")
