"""A scan from the files that a caller of the Python API names."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

from bidsapp.contrasts import CONTRASTS, REFERENCES, has_reference
from bidsapp.dataset.ages import Age
from bidsapp.dataset.candidates import Candidate
from bidsapp.dataset.scans import Scan
from bidsapp.dataset.supplied import UNCHANGED, not_used
from bidsapp.errors import UsageError
from bidsapp.outputs.names import ScanId
from bidsapp.outputs.originals import is_original_dseg

PathLike = str | os.PathLike[str]
Paths = PathLike | Sequence[PathLike] | None
#: By contrast, the runs, each as its echoes.
Runs = Mapping[str, Sequence[Sequence[Path]]]
#: The arguments of the APIs that name files.
FILE_INPUTS = (*map(str.lower, CONTRASTS), "brain_mask", "lesion_masks", "corrected_structures")
_ENTITIES = re.compile(r"sub-([A-Za-z0-9+]+)(?:_ses-([A-Za-z0-9+]+))?")


def as_paths(name: str, given: Paths) -> list[Path]:
    """One path, a flat list of them, or nothing."""
    if given is None:
        return []
    items: Sequence[Any] = given if isinstance(given, list | tuple) else [given]
    if not all(isinstance(item, str | os.PathLike) for item in items):
        raise UsageError(f"{name} is neither a path nor a flat list of paths: {given!r}")
    return [*map(Path, items)]


def scan_of_runs(runs: Runs, age_months: float | None = None, **supplied: Any) -> Scan:
    candidates = {
        contrast: [Candidate(p, run=str(n)) for n, run in enumerate(given) for p in run]
        for contrast in CONTRASTS
        if (given := runs.get(contrast))
    }
    if not has_reference(candidates):
        raise UsageError(f"anatseg needs a {' or a '.join(REFERENCES)}")
    if not (age_months is None or (isinstance(age_months, Real) and 0 <= age_months < math.inf)):
        raise UsageError(f"age_months is not a number of 0 or more: {age_months!r}")
    age = None if age_months is None else Age(float(age_months), "age_months")
    entities = _ENTITIES.match(next(iter(candidates.values()))[0].path.name)
    name = ScanId(*entities.groups("")) if entities else ScanId("unnamed")
    return Scan(name, candidates, age, **supplied)


def named_scan(age_months: float | None = None, **files: Paths) -> Scan:
    """`files` are any of `FILE_INPUTS`. A contrast has one file for each run."""
    paths = {name: as_paths(name, files.get(name)) for name in FILE_INPUTS}
    for name in ("brain_mask", "corrected_structures"):
        if len(paths[name]) > 1:
            raise UsageError(f"{name} is one file, not {len(paths[name])}")
    runs = {contrast: [[path] for path in paths[contrast.lower()]] for contrast in CONTRASTS}
    originals = [*filter(is_original_dseg, paths["corrected_structures"])]
    return scan_of_runs(
        runs,
        age_months,
        mask=next(iter(paths["brain_mask"]), None),
        lesions=tuple(paths["lesion_masks"]),
        correction=None if originals else next(iter(paths["corrected_structures"]), None),
        remarks=tuple(not_used(path, UNCHANGED) for path in originals),
    )
