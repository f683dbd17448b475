"""One clean image from all the files of one contrast."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bidsapp.errors import refuse
from bidsapp.imaging.reading import ReadScan, read_scan
from bidsapp.imaging.resample import resample
from bidsapp.imaging.rigid import register_alike
from bidsapp.imaging.volume import Array, Volume

THICK_MM = 2.0


@dataclass(frozen=True)
class Conformed:
    #: In canonical storage order.
    image: Volume
    #: The repaired affine of the first file, in its own storage order.
    native_affine: Array
    remarks: tuple[str, ...]
    oriented: bool
    #: The lowest correlation of a run with the first, where there are several.
    run_agreement: float | None


def _combine_echoes(paths: Sequence[Path]) -> ReadScan:
    echoes = [read_scan(path) for path in paths]
    first = echoes[0].volume
    remarks = [
        f"{p.name}: {r}" for p, echo in zip(paths, echoes, strict=True) for r in echo.remarks
    ]
    if len(echoes) > 1:
        squares = np.zeros_like(first.data)
        for path, echo in zip(paths, echoes, strict=True):
            volume = echo.volume.stored_like(first.affine)
            if not volume.grid.matches(first.grid):
                raise refuse(path, f"not on the grid of {paths[0].name}, another echo of it")
            squares += volume.data**2
        first = first.like(np.sqrt(squares / len(echoes)))
        remarks.append(f"{paths[0].name}: {len(echoes)} echoes were combined by root mean square.")
    return ReadScan(first, tuple(remarks), all(echo.oriented for echo in echoes))


def _average(first: Volume, others: Sequence[Volume]) -> tuple[Volume, float]:
    total, count = first.data.copy(), np.ones_like(first.data)
    bright = first.data > first.data.mean()
    scores = []
    for other in others:
        transform, score = register_alike(first, other)
        moved = Volume(other.data, np.linalg.inv(transform) @ other.affine)
        seen = resample(moved.like(np.ones_like(other.data)), first.grid).data > 0.999
        data = resample(moved, first.grid).data * seen
        if shared := data[bright & seen].sum():
            total += data * (first.data[bright & seen].sum() / shared)
            count += seen
        scores.append(score)
    return first.like(total / count), min(scores)


def conform(runs: Sequence[Sequence[Path]]) -> Conformed:
    """Read each run's echoes, and average the runs on the grid of the first."""
    scans = [_combine_echoes(echoes) for echoes in runs]
    remarks = [remark for scan in scans for remark in scan.remarks]
    image, *others = (scan.volume.canonical() for scan in scans)
    agreement = None
    if others:
        image, agreement = _average(image, others)
        remarks.append(f"{len(scans)} runs were aligned to {runs[0][0].name} and averaged.")
    if (thickest := image.grid.zooms.max()) >= THICK_MM - 0.01:
        remarks.append(
            f"{runs[0][0].name}: voxels of up to {thickest:.1f} mm make thin structures less exact."
        )
    oriented = all(scan.oriented for scan in scans)
    return Conformed(image, scans[0].volume.affine, tuple(remarks), oriented, agreement)
