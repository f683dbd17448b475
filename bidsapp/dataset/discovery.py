"""Finding the anatomical files of the chosen subjects."""

import os
import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from bidsapp.arguments import FOR_LOOSE_FILES
from bidsapp.contrasts import REFERENCES, contrast_named, has_reference
from bidsapp.dataset.filters import UNFILTERED, Patterns, read_filters
from bidsapp.dataset.index import AnatFile, Index
from bidsapp.dataset.nothing import BAD_LABEL, why_nothing
from bidsapp.errors import DataError, NoScansError, NotBidsError, refuse
from bidsapp.outputs.names import ScanId
from bidsapp.settings import Settings

_FOLDER = re.compile(r"(?:sub|ses)-([A-Za-z0-9+]+)")
_INDEXED = (".nii", ".nii.gz", ".json")
# An index takes 0.1 s to set up, so a run on a whole cohort shares each among several subjects.
SUBJECTS_AT_ONCE = 50


@dataclass
class Listing:
    """A scan's files by contrast: those to choose from, and those that the user excluded."""

    files: dict[str, list[AnatFile]] = field(default_factory=dict)
    filtered: dict[str, list[Path]] = field(default_factory=dict)
    ignored: dict[str, list[Path]] = field(default_factory=dict)
    #: Every image in its anat folder.
    images: list[Path] = field(default_factory=list)


@dataclass
class Found:
    scans: dict[ScanId, Listing] = field(default_factory=dict)
    #: The scans that have no file that could be their reference.
    empty: dict[ScanId, Listing] = field(default_factory=dict)
    unreadable: dict[ScanId, DataError] = field(default_factory=dict)
    #: What was passed over, a line each.
    notices: list[str] = field(default_factory=list)


def _contents(folder: Path, prefix: str) -> tuple[list[str], list[Path], list[Path]]:
    """The labels of its folders with that prefix, those named wrongly, and the files to index."""
    with os.scandir(folder) as scan:
        entries = sorted((e for e in scan if not e.name.startswith(".")), key=lambda e: e.name)
    names = [e.name for e in entries if e.name.startswith(prefix) and e.is_dir()]
    return (
        [match[1] for name in names if (match := _FOLDER.fullmatch(name))],
        [folder / name for name in names if not _FOLDER.fullmatch(name)],
        [folder / e.name for e in entries if e.name.endswith(_INDEXED) and not e.is_dir()],
    )


def _top_level(root: Path) -> tuple[list[str], list[Path], list[Path]]:
    if not root.is_dir():
        cause = f"a file, not a BIDS dataset; {FOR_LOOSE_FILES}" if root.is_file() else None
        raise NotBidsError(f"{root}: {cause or 'no such folder'}")
    try:
        subjects, misnamed, files = _contents(root, "sub-")
    except OSError as error:
        raise NotBidsError(f"{root}: cannot be read ({error.strerror})") from error
    if not os.path.lexists(root / "dataset_description.json"):
        cause = f"it has no dataset_description.json; {FOR_LOOSE_FILES}"
        raise NotBidsError(f"{root}: not a BIDS dataset: {cause}")
    # One of these would change how PyBIDS reads names, and the other is no sidecar.
    special = ("layout_config.json", "dataset_description.json")
    return subjects, misnamed, [p for p in files if p.suffix == ".json" and p.name not in special]


def _walk(settings: Settings, subject: str) -> tuple[list[ScanId], list[Path], list[Path]]:
    """A subject's chosen scans, its folders that are named wrongly, and its files to index."""
    folder = settings.bids_dir / f"sub-{subject}"
    sessions, misnamed, files = _contents(folder, "ses-")
    if (folder / "anat").is_dir() or not sessions:
        sessions.insert(0, "")
    scans = [ScanId(subject, session) for session in sessions if settings.selects(subject, session)]
    for scan in scans:
        folder = settings.bids_dir.joinpath(*scan.parts)
        for path in (folder, folder / "anat"):
            files += _contents(path, "/")[2] if path.is_dir() else []
    kept = (path for path in files if path.suffix == ".json" or path.parent.name == "anat")
    return scans, misnamed, [path for path in kept if path.name != "layout_config.json"]


def _list(
    settings: Settings, files: Sequence[Path], filters: dict[str, Patterns]
) -> dict[Path, Listing]:
    """By anat folder."""
    index = Index(settings.bids_dir, files)
    listings: dict[Path, Listing] = defaultdict(Listing)
    for path in (path for path in files if path.suffix != ".json"):
        listings[path.parent].images.append(path)
    for contrast, query in filters.items():
        wanted = index.find(query)
        for file in wanted:
            listing = listings[file.path.parent]
            if contrast.lower() in settings.ignore:
                listing.ignored.setdefault(contrast, []).append(file.path)
            else:
                listing.files.setdefault(contrast, []).append(file)
        if query != UNFILTERED[contrast]:
            present = {file.path for file in index.find(UNFILTERED[contrast])}
            for path in sorted(present - {file.path for file in wanted}):
                listings[path.parent].filtered.setdefault(contrast, []).append(path)
    return listings


def _list_by_name(settings: Settings, files: Sequence[Path]) -> dict[Path, Listing]:
    listings: dict[Path, Listing] = defaultdict(Listing)
    for path in (path for path in files if path.suffix != ".json"):
        listings[path.parent].images.append(path)
        if (name := contrast_named(path.name)) and name.lower() not in settings.ignore:
            listings[path.parent].files.setdefault(name, []).append(AnatFile(path, {}, {}))
    return listings


def _excluded(settings: Settings, empty: Collection[Listing]) -> dict[str, list[Path]]:
    """The files that were found and not taken, by what stood in their way."""
    name = settings.filter_file.name if settings.filter_file else ""
    return {
        f"the filter {name} leaves out": [
            path for one in empty for c in REFERENCES for path in one.filtered.get(c, ())
        ],
        "--ignore t2w leaves out": [path for one in empty for path in one.ignored.get("T2w", ())],
        "a FLAIR is only used beside one, and there is only": [
            file.path for one in empty for files in one.files.values() for file in files
        ],
    }


def discover(settings: Settings, described: bool = True) -> Found:
    """Only the chosen subjects' folders are opened, so the dataset's size hardly matters.

    Files that need not be `described` by entities and sidecars are found without PyBIDS, which
    takes a minute for 10,000 subjects.
    """
    root, found = settings.bids_dir, Found()
    present, misnamed, inherited = _top_level(root)
    if missing := sorted(set(settings.participants) - set(present)):
        if odd := [path.name for path in misnamed if path.name[4:] in missing]:
            raise NoScansError(f"{root / odd[0]}: {BAD_LABEL}; rename the folder and its files")
        raise NoScansError(f"{root} has no sub-{', sub-'.join(missing)}")
    filters, subjects = read_filters(settings.filter_file), sorted(set(settings.participants))
    subjects, misnamed = (subjects, []) if subjects else (present, misnamed)
    for start in range(0, len(subjects), SUBJECTS_AT_ONCE):
        scans, files = [], list(inherited)
        for subject in subjects[start : start + SUBJECTS_AT_ONCE]:
            try:
                subject_scans, subject_misnamed, scan_files = _walk(settings, subject)
            except OSError as error:
                found.unreadable[ScanId(subject)] = refuse(error.filename, error.strerror)
                continue
            scans += subject_scans
            misnamed += subject_misnamed
            files += scan_files
            if not subject_scans:
                found.notices.append(f"sub-{subject}: none of the sessions asked for; skipped.")
        indexed = described or settings.filter_file
        listings = _list(settings, files, filters) if indexed else _list_by_name(settings, files)
        for scan in scans:
            listing = listings[root.joinpath(*scan.parts, "anat")]
            (found.scans if has_reference(listing.files) else found.empty)[scan] = listing

    if not (found.scans or found.unreadable):
        cause = why_nothing(settings, misnamed, _excluded(settings, found.empty.values()))
        raise NoScansError(f"{root}: no T1w or T2w scan matches the selection: {cause}")
    sessions = {scan.session for scan in (*found.scans, *found.empty)}
    found.notices += [
        *(f"{p.relative_to(root)}: {BAD_LABEL}; skipped." for p in misnamed),
        *(f"No chosen subject has ses-{s}." for s in settings.sessions if s not in sessions),
    ]
    return found
