"""Choosing among a scan's files of one contrast."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from bids_validator import BIDSValidator

from bidsapp.errors import refuse
from bidsapp.imaging.reading import read_grid
from bidsapp.imaging.volume import Grid

# A field of view with a side shorter than this is a slab.
WHOLE_BRAIN_MM = 110
RULE = "whole brain first, then no contrast agent, then the finest voxels"
_ENTITY = re.compile(r"_([a-z]+)-([^_.]+)")


@dataclass(frozen=True)
class Selection:
    #: The runs, each as its echoes.
    runs: tuple[tuple[Path, ...], ...]
    grid: Grid
    remarks: tuple[str, ...]

    @property
    def files(self) -> list[Path]:
        return [path for echoes in self.runs for path in echoes]


def _natural(path: Path) -> list[str]:
    return [part.zfill(9) if part.isdecimal() else part for part in re.split(r"(\d+)", path.name)]


def _usable(root: Path, paths: Sequence[Path], validate: bool) -> tuple[list[Path], list[str]]:
    usable, faults = [], {}
    for path in sorted(paths, key=_natural):
        if validate and not BIDSValidator().is_bids(f"/{path.relative_to(root).as_posix()}"):
            faults[path] = "not a BIDS name; --skip-bids-validation accepts it"
        elif dict(_ENTITY.findall(path.name)).get("part", "mag") != "mag":
            faults[path] = "not a magnitude image"
        elif path.with_name(f"{path.name}.gz") in paths:
            faults[path] = "its .nii.gz is beside it"
        else:
            usable.append(path)
    if not usable:
        raise refuse(*next(iter(faults.items())))
    return usable, [f"{path.name} was not used: {fault}." for path, fault in faults.items()]


def select(root: Path, paths: Sequence[Path], validate: bool) -> Selection:
    """Files that differ only in run and echo form an acquisition; `RULE` picks one of those."""
    usable, remarks = _usable(root, paths, validate)
    acquisitions: dict[tuple[object, ...], dict[str, list[Path]]] = defaultdict(dict)
    grids, ranks = {}, {}
    for path in usable:
        entities = dict(_ENTITY.findall(path.name))
        grid = grids[path] = read_grid(path)
        slab = bool(min(grid.zooms * grid.shape) < WHOLE_BRAIN_MM)
        ranks[path] = (slab, "ce" in entities, round(grid.voxel_mm3, 2))
        name = (
            slab,
            *(pair for pair in entities.items() if pair[0] not in ("run", "echo", "part")),
        )
        acquisitions[name].setdefault(entities.get("run", ""), []).append(path)
    candidates = [tuple(map(tuple, runs.values())) for runs in acquisitions.values()]
    runs = min(candidates, key=lambda runs: ranks[runs[0][0]])
    used = {path for echoes in runs for path in echoes}
    if others := [path.name for path in usable if path not in used]:
        remarks.append(f"{runs[0][0].name} was chosen ({RULE}). Not used: {', '.join(others)}.")
    return Selection(runs, grids[runs[0][0]], tuple(remarks))
