"""The images among the files and folders that a user names."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from bidsapp.arguments import LOOSE_IMAGE
from bidsapp.errors import NoScansError, UsageError, refuse
from bidsapp.outputs.description import is_anatseg_output

# A bare "t2" is not among them, as it may be a second time point.
_OTHER_KIND = re.compile(r"(?i)(?<![a-z])(t2w|flair|bold|dwi|mask|roi|[ad]seg|probseg)(?![a-z])")


def _under(folder: Path) -> Iterator[Path]:
    def fail(error: OSError) -> None:
        raise refuse(error.filename, f"cannot be read ({error.strerror})") from error

    seen = set()
    for root, folders, files in os.walk(folder, onerror=fail, followlinks=True):
        if (real := os.path.realpath(root)) in seen or is_anatseg_output(Path(root)):
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        names = (name for name in sorted(files) if not name.startswith("."))
        yield from (Path(root, name) for name in names if LOOSE_IMAGE.search(name))


def find_images(given: Sequence[Path]) -> tuple[list[Path], list[Path]]:
    """The scans, each once, and the images in folders whose names say that they are no T1w."""
    named, passed = list[Path](), list[Path]()
    for path in (Path(os.path.abspath(path)) for path in given):
        if path.is_dir():
            for image in _under(path):
                (passed if _OTHER_KIND.search(image.name) else named).append(image)
        elif not os.path.lexists(path):
            raise UsageError(f"{path}: no such file or folder")
        elif not LOOSE_IMAGE.search(path.name):
            raise UsageError(f"{path}: not a .nii, .nii.gz or .mgz file")
        else:
            named.append(path)
    if not named:
        cause = f"{passed[0].name} is no T1w by its name" if passed else "dcm2niix converts DICOM"
        raise NoScansError(f"{given[0]}: no .nii, .nii.gz or .mgz scan was found; {cause}")
    once = {os.path.realpath(path): path for path in reversed(named)}
    return sorted(once.values()), [path for path in passed if os.path.realpath(path) not in once]
