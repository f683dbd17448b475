"""Why a dataset, or one of its scans, has nothing to work on."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from bidsapp.arguments import FOR_LOOSE_FILES
from bidsapp.contrasts import REFERENCES, contrast_named
from bidsapp.settings import Settings

BAD_LABEL = "a label is letters and digits"
_ANATOMY = re.compile(r"(?i)t[12]|mp2?rage|anat|struct")
_IMAGE = (".nii", ".nii.gz", ".mgz", ".mgh", ".img", ".mnc", ".nrrd", ".dcm", ".ima")
_OTHER_DATA = ("derivatives", "sourcedata", "code", "func", "dwi", "fmap", "perf", "pet")
MAX_FOLDERS = 200


def _images_under(folder: Path) -> Iterator[Path]:
    for _, (root, folders, files) in zip(range(MAX_FOLDERS), os.walk(folder), strict=False):
        folders[:] = sorted(n for n in folders if n not in _OTHER_DATA and not n.startswith("."))
        names = (n for n in sorted(files) if n.lower().endswith(_IMAGE) and not n.startswith("."))
        yield from (Path(root, name) for name in names)


def _fault(place: Path) -> str | None:
    """`place` is an image's in the dataset."""
    *folders, name = place.parts
    if not folders or not folders[0].startswith("sub-"):
        return "lies in no sub-LABEL folder"
    if not re.fullmatch(r"sub-[^/]+(/ses-[^/]+)?/anat", "/".join(folders)):
        return "lies in no sub-LABEL/anat or sub-LABEL/ses-LABEL/anat folder"
    if not name.endswith(_IMAGE[:2]):
        return "is not a .nii or .nii.gz file"
    return None if contrast_named(name) else "has no name that ends in _T1w or _T2w"


def misplaced(root: Path, folder: Path) -> str | None:
    """What is wrong with an image under `folder` that may be meant as an anatomical scan."""
    places = (path.relative_to(root) for path in _images_under(folder))
    for place in sorted(places, key=lambda place: not _ANATOMY.search(place.name)):
        if fault := _fault(place):
            return f"{place} {fault}"
    return None


def why_nothing(
    settings: Settings, misnamed: Sequence[Path], excluded: dict[str, list[Path]]
) -> str:
    """`excluded` are the files that were found and not taken, by what stood in their way."""
    root = settings.bids_dir
    for cause, paths in excluded.items():
        if paths:
            return f"{cause} {paths[0].name}" + f" and {len(paths) - 1} more" * (len(paths) > 1)
    if misnamed:
        return f"{misnamed[0].relative_to(root)} is passed over, as {BAD_LABEL}"
    folders = [root / f"sub-{label}" for label in settings.participants] or [root]
    if fault := next(filter(None, (misplaced(root, folder) for folder in folders)), None):
        return f"{fault}; {FOR_LOOSE_FILES}"
    if settings.sessions:
        return f"no chosen subject has one in ses-{' or ses-'.join(settings.sessions)}"
    return f"no anat folder has a {' or a '.join(REFERENCES)}"
