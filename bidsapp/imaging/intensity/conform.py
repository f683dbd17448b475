"""One clean image from the echoes of one run."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bidsapp.errors import refuse
from bidsapp.imaging.files.reading import ReadScan
from bidsapp.imaging.grids.volume import Array, Volume


@dataclass(frozen=True)
class ConformedImage:
    #: In canonical storage order.
    image: Volume
    #: The repaired affine of the first file, in its own storage order.
    native_affine: Array
    remarks: tuple[str, ...]
    oriented: bool


def require_same_grid(path: Path, echo: ReadScan, others: Mapping[Path, ReadScan]) -> None:
    for name, other in others.items():
        if not echo.volume.stored_like(other.volume.affine).grid.matches(other.volume.grid):
            raise refuse(path, f"not on the grid of {name.name}, another echo of it")


def conform(echoes: Mapping[Path, ReadScan]) -> ConformedImage:
    """The root mean square of echoes that share a grid."""
    (path, first), *others = echoes.items()
    remarks = [f"{p.name}: {remark}" for p, echo in echoes.items() for remark in echo.remarks]
    image = first.volume
    if others:
        squares = sum(echo.volume.stored_like(image.affine).data ** 2 for echo in echoes.values())
        image = image.like(np.sqrt(squares / len(echoes)))
        remarks.append(f"{path.name}: {len(echoes)} echoes were combined by root mean square.")
    oriented = all(echo.oriented for echo in echoes.values())
    return ConformedImage(image.canonical(), first.volume.affine, tuple(remarks), oriented)
