"""Each session's transforms to its subject's reference."""

from pathlib import Path

import numpy as np

from bidsapp.imaging.transform_files import write_affine
from bidsapp.outputs import names
from bidsapp.qc.findings import Findings
from bidsapp.steps.coregister import Preprocessed
from bidsapp.steps.join import Joined
from bidsapp.steps.result import StepResult


def place(conformed: Joined, preprocessed: Preprocessed, folder: Path) -> StepResult:
    """A contrast that was rejected has no transforms: a session with no other is flagged."""
    reference, files, placed = preprocessed.contrast, [], set()
    to_contrast = {reference: np.eye(4), **preprocessed.transforms}
    for run in conformed.placements:
        if run.contrast in to_contrast:
            name = run.session.anat(names.to_reference(run.file, run.contrast, reference)).name
            files.append(write_affine(run.transform @ to_contrast[run.contrast], folder / name))
            placed.add(run.session)
    flags = tuple(
        f"{run.session.parts[-1]} has no {reference}, and its {run.contrast} could not be aligned "
        "to the subject's: the brain may have changed. It has no transform."
        for run in conformed.placements
        if run.session not in placed
    )
    return StepResult(findings=Findings(flags=flags), files=tuple(dict.fromkeys(files)))
