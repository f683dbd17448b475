"""A step's result in the work folder, on its way to the steps that need it.

Large arrays get a file each and are mapped, so a step reads only those that it touches. One that
a result took over unchanged from an earlier result is not written again. In a folder that is kept,
they are compressed once the scan is done, and expanded again when a later run reads them.
"""

import os
import pickle
import shutil
import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np
import torch
from isal import igzip

from bidsapp.files import atomic
from bidsapp.imaging.grids.volume import Array
from bidsapp.results import StepResult
from bidsapp.threads import side_by_side

LARGE_BYTES, BYTES_AT_ONCE = 2**16, 2**18
#: By `id`, each large array that was read or written, with its file.
Arrays = dict[int, tuple[Any, Path]]


def _compressed(path: Path) -> Path:
    return path.with_name(f"{path.name}.gz")


def _is_compressed(path: Path, size: int) -> bool:
    """gzip ends with the size of what it holds, so a file that was cut short is noticed."""
    if not _compressed(path).exists():
        return False
    with _compressed(path).open("rb") as file:
        file.seek(max(file.seek(0, os.SEEK_END) - 4, 0))
        return int.from_bytes(file.read(), "little") == size % 2**32


def _has_size(path: Path, size: int) -> bool:
    return path.stat().st_size == size if path.exists() else _is_compressed(path, size)


def _compress(path: Path) -> None:
    if not _is_compressed(path, path.stat().st_size):
        with path.open("rb") as source, igzip.open(_compressed(path), "wb", 1) as target:
            shutil.copyfileobj(source, target, BYTES_AT_ONCE)
    path.unlink()


def _expand(path: Path) -> None:
    with (
        igzip.open(_compressed(path)) as source,
        atomic(path) as partial,
        partial.open("wb") as target,
    ):
        shutil.copyfileobj(source, target, BYTES_AT_ONCE)


@dataclass(frozen=True)
class Stored:
    """What Nipype passes between nodes, and hashes by its `repr`."""

    path: Path
    #: New whenever the step runs, so that the steps after it run again too.
    token: str
    #: The size of each of the result's files, by which a purged work folder is noticed.
    sizes: Mapping[Path, int] = field(repr=False)

    def is_whole(self) -> bool:
        return all(_has_size(path, size) for path, size in self.sizes.items())


def _save(array: Array, path: Path) -> None:
    """As `np.save`, whose error for a full disk or quota has no errno."""
    header = np.lib.format.header_data_from_array_1_0(array)
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        file.write(np.ascontiguousarray(array.T if header["fortran_order"] else array).data)


class _Writer(pickle.Pickler):
    def __init__(self, file: IO[bytes], folder: Path, arrays: Arrays) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self.folder, self.arrays = folder, arrays
        self.paths: list[Path] = []

    def persistent_id(self, value: Any) -> tuple[Path, bool] | None:
        if not isinstance(value, np.ndarray | torch.Tensor) or value.nbytes < LARGE_BYTES:
            return None
        array = value.numpy() if isinstance(value, torch.Tensor) else value
        _, path = self.arrays.get(id(value), (None, None))
        if path is None or not np.array_equal(array, np.load(path, mmap_mode="r")):
            _save(array, path := self.folder / f"array-{uuid.uuid4().hex[:8]}.npy")
            self.arrays[id(value)] = value, path
        self.paths.append(path)
        return path, isinstance(value, torch.Tensor)


class _Reader(pickle.Unpickler):
    def __init__(self, file: IO[bytes], arrays: Arrays) -> None:
        super().__init__(file)
        self.arrays = arrays

    def persistent_load(self, key: tuple[Path, bool]) -> Any:
        path, is_tensor = key
        if not path.exists():
            _expand(path)
        array = np.asarray(np.load(path, mmap_mode="c"))
        value = torch.from_numpy(array) if is_tensor else array
        self.arrays[id(value)] = value, path
        return value


class Store:
    """Reads the results that one step needs, and writes its own."""

    def __init__(self) -> None:
        self._arrays: Arrays = {}

    def read(self, result: Any) -> Any:
        if not isinstance(result, Stored):  # the workflow's own input
            return result
        with result.path.open("rb") as file:
            return _Reader(file, self._arrays).load()

    def write(self, result: StepResult, folder: Path) -> Stored:
        with (path := folder / "result.pickle").open("wb") as file:
            (writer := _Writer(file, folder, self._arrays)).dump(result)
        sizes = {one: one.stat().st_size for one in (path, *writer.paths, *result.files)}
        return Stored(path, uuid.uuid4().hex, sizes)

    def compress(self) -> None:
        """All arrays that were read or written. No other step may be reading them."""
        sizes = {path: value.nbytes for value, path in self._arrays.values()}
        self._arrays.clear()  # a network's file system keeps a file that is still mapped
        side_by_side(_compress, sorted(sizes, key=sizes.__getitem__, reverse=True))
