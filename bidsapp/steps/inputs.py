"""What the pipeline starts from: one scan's files, and what is known of the person."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any, Self

from bidsapp.contrasts import CONTRASTS
from bidsapp.dataset.candidates import Candidate, Candidates
from bidsapp.errors import UsageError
from bidsapp.outputs.names import ScanId
from bidsapp.steps.result import StepResult

PathLike = str | os.PathLike[str]
Paths = PathLike | Sequence[PathLike] | None
#: By contrast, the runs, each as its echoes.
Runs = Mapping[str, Sequence[Sequence[Path]]]
_ENTITIES = re.compile(r"sub-([A-Za-z0-9+]+)(?:_ses-([A-Za-z0-9+]+))?")


def as_paths(name: str, given: Paths) -> list[Path]:
    """One path, a flat list of them, or nothing."""
    if given is None:
        return []
    items: Sequence[Any] = given if isinstance(given, list | tuple) else [given]
    if not all(isinstance(item, str | os.PathLike) for item in items):
        raise UsageError(f"{name} is neither a path nor a flat list of paths: {given!r}")
    return [*map(Path, items)]


@dataclass(frozen=True)
class ScanInputs(StepResult):
    id: ScanId
    candidates: Candidates
    age_months: float | None = None
    brain_mask: Path | None = None
    lesion_masks: tuple[Path, ...] = ()
    #: The dataset in which the files were found. None if the caller named each of them.
    bids_dir: Path | None = None
    #: Of the files, so that a work folder sees a change whatever their dates.
    checksum: str = ""
    #: Those of each session, where they are joined in one reference for the subject.
    sessions: tuple["ScanInputs", ...] = ()

    @classmethod
    def named(
        cls,
        runs: Runs,
        age_months: float | None = None,
        brain_mask: Paths = None,
        lesion_masks: Paths = None,
    ) -> Self:
        candidates = {
            contrast: [Candidate(p, run=str(n)) for n, run in enumerate(given) for p in run]
            for contrast in CONTRASTS
            if (given := runs.get(contrast))
        }
        if not candidates:
            raise UsageError(f"anatseg needs a {' or a '.join(CONTRASTS)}")
        if not (
            age_months is None or (isinstance(age_months, Real) and 0 <= age_months < math.inf)
        ):
            raise UsageError(f"age_months is not a number of 0 or more: {age_months!r}")
        masks = as_paths("brain_mask", brain_mask)
        if len(masks) > 1:
            raise UsageError(f"brain_mask is one file, not {len(masks)}")
        entities = _ENTITIES.match(next(iter(candidates.values()))[0].path.name)
        return cls(
            ScanId(*entities.groups("")) if entities else ScanId("unnamed"),
            candidates,
            None if age_months is None else float(age_months),
            masks[0] if masks else None,
            tuple(as_paths("lesion_masks", lesion_masks)),
        )

    def uri(self, path: Path) -> str:
        if self.bids_dir is None:
            return path.absolute().as_uri()
        return f"bids:raw:{path.relative_to(self.bids_dir).as_posix()}"


def one_file_a_run(files: Mapping[str, Paths]) -> Runs:
    return {c: [[path] for path in as_paths(c.lower(), given)] for c, given in files.items()}
