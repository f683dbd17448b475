"""Finding the brain masks and lesion masks that a user supplied for a scan."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from bidsapp.errors import DataError, refuse
from bidsapp.outputs import names
from bidsapp.outputs.description import is_anatseg_output
from bidsapp.outputs.names import ScanId
from bidsapp.tables import read_json

NO_MASK = "--derivatives holds no brain mask for this scan; anatseg made its own."
_BRAIN = re.compile(rf"_{names.MASK}\.nii(\.gz)?$")
_LESION = re.compile(r"_(label|desc)-[^_]*lesion[^_]*_(.*_)?(roi|mask)\.nii(\.gz)?$", re.IGNORECASE)
_EDIT = re.compile(r"_edit-(\d+)(?=_)")
_ROI = re.compile(r"_roi\.nii(\.gz)?$")
_OTHER_SPACE = re.compile(r"_space-(?!(T1w|anat|orig|individual|scanner|native)_)")


@dataclass(frozen=True)
class Supplied:
    brain: Path | None
    lesions: tuple[Path, ...]
    remarks: tuple[str, ...]


def _files(folder: Path, scan: ScanId) -> list[Path]:
    """The scan's files in a BIDS tree, or loose in the folder. Of several edits, the last."""
    loose = [p for p in folder.glob(f"{scan}_*") if scan.session or "_ses-" not in p.name]
    loose.sort(key=lambda path: int(match[1]) if (match := _EDIT.search(path.name)) else 1)
    latest = {_EDIT.sub("", path.name): path for path in loose}
    return sorted([*folder.joinpath(*scan.parts, "anat").glob("sub-*"), *latest.values()])


def _drawn_by_anatseg(path: Path, folder: Path) -> bool:
    """In one of its output folders, or copied from there with the sidecar that names its model."""
    if not path.name.endswith(f"_{names.LESIONS}{names.IMAGE}"):
        return False
    try:
        model = read_json(path.with_name(path.name.replace(names.IMAGE, ".json"))).get("Model")
    except DataError:
        model = None
    return is_anatseg_output(folder) or (isinstance(model, dict) and "SHA256" in model)


def _reason_to_pass(path: Path, folder: Path) -> str | None:
    if _OTHER_SPACE.search(path.name):
        return "it is not in the scan's own space"
    if _drawn_by_anatseg(path, folder):
        return "it is anatseg's own output"
    named = _BRAIN.search(path.name) or _LESION.search(path.name)
    return None if named else "a lesion mask is named label-lesion_roi or desc-lesion_mask"


def find_supplied(bids_dir: Path, derivatives: Sequence[Path], scan: ScanId) -> Supplied:
    """Each kind of mask comes from the first folder with one. Lesions may be in the dataset."""
    brains: list[Path] = []
    lesions: list[Path] = []
    passed: dict[Path, str] = {}
    for folder in (*derivatives, bids_dir):
        kinds = (_LESION, _ROI, *([_BRAIN] if folder in derivatives else []))
        masks = [p for p in _files(folder, scan) if any(kind.search(p.name) for kind in kinds)]
        passed |= {path: why for path in masks if (why := _reason_to_pass(path, folder))}
        for kind, taken in ((_BRAIN, brains), (_LESION, lesions)):
            usable = [path for path in masks if kind.search(path.name) and path not in passed]
            if taken:
                first = f"the one in {taken[0].parent} comes first"
                passed |= {path: first for path in usable if path not in taken}
            else:
                taken += usable
    if len(brains) > 1:
        raise refuse(brains[0], f"one of {len(brains)} brain masks of {scan}; keep only one")
    remarks = [f"{path.name} was not used: {why}." for path, why in passed.items()]
    if derivatives and not brains:
        remarks.append(NO_MASK)
    return Supplied(brains[0] if brains else None, tuple(lesions), tuple(remarks))
