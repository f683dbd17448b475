"""Each session's transforms to its subject's reference."""

from pathlib import Path

import numpy as np

from bidsapp.imaging.files.transform_files import write_affine
from bidsapp.outputs import names
from bidsapp.qc.findings import Findings
from bidsapp.results import StepResult
from bidsapp.steps.coregister import Coregistered
from bidsapp.steps.join import Joined


class SessionTransforms(StepResult):
    """A result that has only `files`: the transforms."""


def write_session_transforms(
    conformed: Joined, coregistered: Coregistered, folder: Path
) -> SessionTransforms:
    """A contrast that was rejected has no transforms: a session with no other is flagged."""
    reference, files, placed = coregistered.contrast, [], set()
    to_contrast = {reference: np.eye(4), **coregistered.transforms}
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
    return SessionTransforms(findings=Findings(flags=flags), files=tuple(dict.fromkeys(files)))
