"""Transforms in ITK's formats. They are written here, as SimpleITK cannot compress a field."""

import io
from pathlib import Path

import h5py
import numpy as np
from isal import isal_zlib

from bidsapp.files import write_bytes, write_text
from bidsapp.imaging.grids.volume import Array, Grid
from bidsapp.imaging.registration.warp import LPS, Warp

#: A transform's type, its parameters, and its fixed parameters.
Member = tuple[str, Array, Array]
NUMBERS_IN_A_CHUNK = 3 * 2**15


def _affine(affine: Array) -> Member:
    lps = LPS @ affine @ LPS
    return "AffineTransform", np.append(lps[:3, :3], lps[:3, 3]), np.zeros(3)


def _field(field: Array, grid: Grid) -> Member:
    lps = LPS @ grid.affine
    place = [np.array(grid.shape), lps[:3, 3], grid.zooms, (lps[:3, :3] / grid.zooms).ravel()]
    vectors = field.T * LPS.diagonal()[:3].astype(np.float32)
    return "DisplacementFieldTransform", vectors.ravel(), np.concatenate(place)


def write_affine(affine: Array, path: Path) -> Path:
    kind, *numbers = _affine(affine)
    parameters, fixed = (" ".join(map(repr, part.tolist())) for part in numbers)
    return write_text(
        path,
        f"#Insight Transform File V1.0\n#Transform 0\nTransform: {kind}_double_3_3\n"
        f"Parameters: {parameters}\nFixedParameters: {fixed}\n",
    )


def _add_compressed(group: h5py.Group, name: str, numbers: Array) -> None:
    """As HDF5's own shuffle and deflate would, but with ISA-L's quicker deflate."""
    size = min(len(numbers), NUMBERS_IN_A_CHUNK)
    dataset = group.create_dataset(
        name, numbers.shape, numbers.dtype, chunks=(size,), shuffle=True, compression=1
    )
    chunks = np.pad(numbers, (0, -len(numbers) % size)).view(np.uint8)
    for number, chunk in enumerate(chunks.reshape(-1, size, numbers.itemsize)):
        dataset.id.write_direct_chunk((number * size,), isal_zlib.compress(chunk.T.tobytes(), 1))


def _write_composite(members: list[Member], path: Path) -> None:
    """In memory first: on a full disk, HDF5 floods the terminal and hides the cause."""
    with h5py.File(content := io.BytesIO(), "w") as file:

        def add(number: int, kind: str) -> h5py.Group:
            group = file.create_group(f"TransformGroup/{number}")
            text = h5py.string_dtype("ascii")
            group.create_dataset("TransformType", data=[f"{kind}_double_3_3"], dtype=text)
            return group

        add(0, "CompositeTransform")
        for number, (kind, parameters, fixed) in enumerate(members, 1):
            group = add(number, kind)
            group["TransformFixedParameters"] = fixed
            _add_compressed(group, "TransformParameters", parameters)
    write_bytes(path, content.getvalue())


def write_warp(warp: Warp, to_template: Path, to_scan: Path) -> None:
    """ITK composites, named for the way that they carry images: points go the other way.

    A composite applies its last member first.
    """
    _write_composite([_affine(warp.affine), _field(warp.forward, warp.grid)], to_template)
    inverse = [_field(warp.inverse, warp.grid), _affine(np.linalg.inv(warp.affine))]
    _write_composite(inverse, to_scan)
