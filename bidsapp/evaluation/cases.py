"""Finding each subject's label map in a folder."""

import re
from collections import defaultdict
from pathlib import Path

from bidsapp.errors import UsageError

EXTENSIONS = (".nii", ".nii.gz", ".mgz", ".hdr")
# Among a subject's several files, each of these narrows the choice if any name matches it.
PREFERENCES = (r"(?<!prob)seg|label(?!-)", r"^(?!.*_space-)", r"^(?!.*_desc-)")


def subject_of(path: Path) -> str:
    """A BIDS name's subject and session; else the name's first number; else the name."""
    stem = path.name.split(".")[0]
    if bids := re.match(r"sub-[^_]+(_ses-[^_]+)?", stem):
        return bids[0]
    number = re.search(r"\d+", stem)
    return f"sub-{number[0]}" if number else stem


def _choose(paths: list[Path], option: str) -> Path:
    for preference in PREFERENCES:
        paths = [path for path in paths if re.search(preference, path.name, re.I)] or paths
    if len(paths) > 1:
        raise UsageError(f"{paths[0]} and {paths[1]} are of one subject: choose with {option}")
    return paths[0]


def find_cases(folder: Path, pattern: str, option: str) -> dict[str, Path]:
    """Label maps by subject, among the files whose path ends in `pattern`."""
    candidates = defaultdict(list)
    for path in sorted(folder.rglob("*")):
        hidden = any(part.startswith(".") for part in path.relative_to(folder).parts)
        if path.name.endswith(EXTENSIONS) and path.match(pattern or "*") and not hidden:
            candidates[subject_of(path)].append(path)
    if not candidates:
        raise UsageError(f"{folder}: no NIfTI, MGZ or Analyze file matches {pattern}")
    return {subject: _choose(paths, option) for subject, paths in candidates.items()}
