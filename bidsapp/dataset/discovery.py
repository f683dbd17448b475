"""Finding the anatomical files of the chosen subjects, with PyBIDS."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path

from bids.layout import parse_file_entities
from bids.layout.models import Config

from bidsapp.dataset.filters import CONTRASTS, Filters, matches, read_filters
from bidsapp.dataset.names import ScanId
from bidsapp.errors import DataError, NoScansError, NotBidsError, refuse
from bidsapp.settings import Settings

_FOLDER = re.compile(r"(?:sub|ses)-([A-Za-z0-9+]+)")


@dataclass
class Found:
    #: By scan and contrast.
    files: dict[ScanId, dict[str, list[Path]]] = field(default_factory=dict)
    empty: list[ScanId] = field(default_factory=list)
    unreadable: dict[ScanId, DataError] = field(default_factory=dict)


def _labels(folder: Path, prefix: str) -> list[str]:
    with os.scandir(folder) as entries:
        names = [
            entry.name for entry in entries if entry.name.startswith(prefix) and entry.is_dir()
        ]
    return sorted(match[1] for name in names if (match := _FOLDER.fullmatch(name)))


def list_subjects(root: Path) -> list[str]:
    if not root.is_dir():
        raise NotBidsError(f"{root}: no such folder")
    try:
        subjects = _labels(root, "sub-")
    except OSError as error:
        raise NotBidsError(f"{root}: cannot be read ({error.strerror})") from error
    if not os.path.lexists(root / "dataset_description.json"):
        raise NotBidsError(f"{root}: not a BIDS dataset: it has no dataset_description.json")
    return subjects


def _scans_of(root: Path, subject: str) -> list[ScanId]:
    folder = root / f"sub-{subject}"
    sessions = [ScanId(subject, session) for session in _labels(folder, "ses-")]
    return sessions if sessions and not (folder / "anat").is_dir() else [ScanId(subject), *sessions]


def _files_of(root: Path, scan: ScanId, filters: Filters, config: Config) -> dict[str, list[Path]]:
    folder = root.joinpath(*scan.parts, "anat")
    entities = {
        path: parse_file_entities(f"/{path.relative_to(root).as_posix()}", config=[config])
        for path in (sorted(folder.iterdir()) if folder.is_dir() else [])
        if path.name.endswith((".nii", ".nii.gz")) and not path.name.startswith(".")
    }
    files = {
        contrast: [path for path, own in entities.items() if matches(own, filters[contrast])]
        for contrast in CONTRASTS
    }
    return {contrast: paths for contrast, paths in files.items() if paths}


def discover(settings: Settings) -> Found:
    """Only the chosen subjects' anat folders are opened, so the dataset's size hardly matters."""
    root = settings.bids_dir
    present = list_subjects(root)
    if missing := sorted(set(settings.participants) - set(present)):
        raise NoScansError(f"{root} has no sub-{', sub-'.join(missing)}")
    config = Config.load("bids")
    filters = read_filters(settings.filter_file, set(config.entities))
    found = Found()
    for subject in sorted(set(settings.participants)) or present:
        try:
            for scan in _scans_of(root, subject):
                if not settings.selects(subject, scan.session):
                    continue
                if files := _files_of(root, scan, filters, config):
                    found.files[scan] = files
                else:
                    found.empty.append(scan)
        except OSError as error:
            found.unreadable[ScanId(subject)] = refuse(error.filename, error.strerror)
    if not (found.files or found.unreadable):
        raise NoScansError(f"{root}: no T1w or T2w scan matches the selection")
    return found
