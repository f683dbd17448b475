"""The flags with which fMRIPrep takes a run's surfaces, or leaves them alone."""

import shlex
from collections import Counter
from collections.abc import Collection, Iterator, Sequence

from bidsapp.dataset.templates import DEFAULT_SPACE, Template
from bidsapp.outputs.names import ScanId
from bidsapp.settings import Settings

CIFTI_SPACE = "MNI152NLin6Asym"
_REFERENCE = "--subject-anatomical-reference"


def _for_sessions(settings: Settings, scans: Collection[ScanId]) -> list[str]:
    if not any(scan.session for scan in scans):
        return []
    if settings.joins_sessions:
        kind = [_REFERENCE, "unbiased"] if settings.reference == "unbiased" else []
        return [*kind, "--no-track-sessions"]
    has_several = max(Counter(scan.subject for scan in scans).values()) > 1
    return [_REFERENCE, "sessionwise"] * has_several


def fmriprep_advice(
    settings: Settings, scans: Collection[ScanId], templates: Sequence[Template]
) -> Iterator[str]:
    """`scans` are the dataset's, before any sessions are joined."""
    flags, spaces = ["--derivatives", f"anatseg={settings.output_dir}"], [DEFAULT_SPACE]
    if folder := settings.fs_subjects_dir:
        flags += ["--fs-subjects-dir", str(folder), "--fs-no-resume", "--no-msm", "--cifti-output"]
        spaces.append(CIFTI_SPACE)
    else:
        flags.append("--fs-no-reconall")
    yield f"For fMRIPrep: {shlex.join([*flags, *_for_sessions(settings, scans)])}"
    if not folder:
        yield (
            "Otherwise it mixes these surfaces with recon-all's. For CIFTI, run anatseg with "
            "--fs-subjects-dir."
        )
    if lacking := [name for name in spaces if name not in (t.space.name for t in templates)]:
        yield f"To spare it a slow registration, add {' and '.join(lacking)} to --output-spaces."
