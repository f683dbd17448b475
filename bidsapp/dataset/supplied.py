"""Finding the brain masks, lesion masks and corrected labels that a user supplied for a scan."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from bidsapp.errors import DataError, refuse
from bidsapp.outputs import names
from bidsapp.outputs.description import is_anatseg_output
from bidsapp.outputs.names import ScanId
from bidsapp.outputs.originals import is_drawn_mask, is_original, is_original_dseg
from bidsapp.outputs.records import read_record
from bidsapp.tables import read_json

NO_MASK = "--derivatives holds no brain mask for this scan; anatseg made its own."
UNCHANGED = "it is anatseg's own output, unchanged"
_BRAIN = re.compile(rf"_{names.MASK}\.nii(\.gz)?$")
_LESION = re.compile(r"_(label|desc)-[^_]*lesion[^_]*_(.*_)?(roi|mask)\.nii(\.gz)?$", re.IGNORECASE)
_STRUCTURES = re.compile(rf"_{names.structures(None)}\.(nii(\.gz)?|mgz)$")
_DSEG = re.compile(r"_dseg\.(nii(\.gz)?|mgz)$")
_EDIT = re.compile(r"_edit-(\d+)(?=_)")
_ROI = re.compile(r"_roi\.nii(\.gz)?$")
_OTHER_SPACE = re.compile(r"_space-(?!(T1w|anat|orig|individual|scanner|native)_)")


@dataclass(frozen=True)
class Supplied:
    brain: Path | None
    lesions: tuple[Path, ...]
    correction: Path | None
    remarks: tuple[str, ...]

    @property
    def files(self) -> list[Path]:
        return [*filter(None, (self.brain, *self.lesions, self.correction))]


def not_used(path: Path, why: str) -> str:
    return f"{path.name} was not used: {why}."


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
    if _STRUCTURES.search(path.name):
        return UNCHANGED if is_original_dseg(path) else None
    if _DSEG.search(path.name):
        return f"labels are corrected in {names.structures(None)}"
    if _drawn_by_anatseg(path, folder):
        return "it is anatseg's own output"
    named = _BRAIN.search(path.name) or _LESION.search(path.name)
    return None if named else "a lesion mask is named label-lesion_roi or desc-lesion_mask"


def _is_of_no_use(name: str) -> bool:
    return bool(_OTHER_SPACE.search(name) or (_DSEG.search(name) and not _STRUCTURES.search(name)))


def _offered(folder: Path, scan: ScanId, is_dataset: bool) -> list[Path]:
    """An output folder's other dsegs and other spaces are left out, unless they were edited."""
    files, kinds = _files(folder, scan), (_LESION, _ROI, *[_BRAIN, _DSEG] * (not is_dataset))
    record = None if is_dataset else read_record(folder, scan)
    return [
        path
        for path in files
        if any(kind.search(path.name) for kind in kinds)
        and not (_is_of_no_use(path.name) and is_original(path, folder, record))
    ]


def _only(paths: Sequence[Path], kind: str, scan: ScanId) -> Path | None:
    if len(paths) > 1:
        raise refuse(paths[0], f"one of {len(paths)} {kind} of {scan}; keep only one")
    return next(iter(paths), None)


def find_supplied(bids_dir: Path, derivatives: Sequence[Path], scan: ScanId) -> Supplied:
    """Each kind of file comes from the first folder with one. Lesions may be in the dataset."""
    taken: dict[re.Pattern[str], list[Path]] = {_STRUCTURES: [], _BRAIN: [], _LESION: []}
    passed: dict[Path, str] = {}
    for folder in (*derivatives, bids_dir):
        offered = _offered(folder, scan, folder not in derivatives)
        passed |= {path: why for path in offered if (why := _reason_to_pass(path, folder))}
        for kind, found in taken.items():
            usable = [path for path in offered if kind.search(path.name) and path not in passed]
            if found:
                first = f"the one in {found[0].parent} comes first"
                passed |= {path: first for path in usable if path not in found}
            elif kind is _BRAIN and taken[_STRUCTURES] and usable and is_drawn_mask(usable[0]):
                # It would move the bias fit and the affine, and so labels that nobody corrected.
                passed[usable[0]] = f"{UNCHANGED}, and the corrected labels give the mask"
            else:
                found += usable
    brain = _only(taken[_BRAIN], "brain masks", scan)
    correction = _only(taken[_STRUCTURES], "corrected dsegs", scan)
    remarks = [not_used(*item) for item in passed.items()]
    if derivatives and not (brain or correction):
        remarks.append(NO_MASK)
    return Supplied(brain, tuple(taken[_LESION]), correction, tuple(remarks))
