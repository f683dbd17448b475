"""A scan: its candidate files, its age and its model, settled before any work starts."""

import hashlib
import json
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from bidsapp import __version__
from bidsapp.dataset.ages import Age, Ages, find_age
from bidsapp.dataset.candidates import Candidate, Candidates, runs_of
from bidsapp.dataset.discovery import Found, Listing
from bidsapp.dataset.index import BROKEN, SCANNER_FIELDS
from bidsapp.dataset.selection import rank_files
from bidsapp.dataset.supplied import find_supplied
from bidsapp.dataset.templates import Template
from bidsapp.errors import refuse
from bidsapp.files import sha256
from bidsapp.installed import SHIPPED, model_for_age, model_path, shipped_model
from bidsapp.outputs.names import ScanId
from bidsapp.settings import Settings
from bidsapp.text import describe_unreadable

_shared_checksum = cache(sha256)


@dataclass(frozen=True)
class Scan:
    id: ScanId
    candidates: Candidates
    mask: Path | None
    lesions: tuple[Path, ...]
    age: Age | None
    model: Path
    model_reason: str
    #: For each file by name, what its sidecars say of the scanner.
    scanners: dict[str, dict[str, str]]
    remarks: tuple[str, ...]
    flags: tuple[str, ...]
    #: Of the images and masks alone.
    checksum: str
    #: Changes whenever anything that the results depend on does.
    fingerprint: str
    #: Those that it joins, if it is a subject's reference.
    sessions: tuple["Scan", ...] = ()

    @property
    def readable(self) -> dict[str, list[Path]]:
        """By contrast, the files whose headers have no fault."""
        files = {c: [f.path for f in group if not f.fault] for c, group in self.candidates.items()}
        return {contrast: paths for contrast, paths in files.items() if paths}


def passed_over(settings: Settings, found: Found) -> list[str]:
    """A line for each scan that has no file to choose from."""
    return [
        " ".join([f"{scan}: no T1w or T2w matches; skipped.", *exclusions(settings, listing)[0]])
        for scan, listing in found.empty.items()
    ]


def choose_model(settings: Settings, age: Age | None) -> tuple[Path, str]:
    reason = "no age is known"
    if age is not None:
        shown = f"{age.months:.3g} months" if age.months < 36 else f"{age.months / 12:.3g} years"
        reason = f"aged {shown} by {age.source}"
    if settings.model != "auto":
        return model_path(settings.model), f"given by --model; {reason}"
    return model_for_age(age.months if age else None), reason


def rank_listing(root: Path, listing: Listing, validate: bool) -> Candidates:
    """Refuses a scan that has no file whose header is sound."""
    candidates = {c: rank_files(root, files, validate) for c, files in listing.files.items()}
    if not any(map(runs_of, candidates.values())):
        files = (file for group in candidates.values() for file in group)
        first = min(files, key=lambda file: (not file.wanted, file.rank))
        raise refuse(first.path, first.fault)
    return candidates


def exclusions(settings: Settings, listing: Listing) -> tuple[list[str], list[str]]:
    """Remarks and flags on the files that a filter, --ignore or their own names left out."""
    remarks, flags = [], []
    name = settings.filter_file.name if settings.filter_file else ""
    for contrast, paths in listing.filtered.items():
        files = ", ".join(path.name for path in paths)
        if contrast == "T1w" and list(listing.files) == ["T2w"]:
            flags.append(
                f"The filter {name} leaves out every T1w ({files}), so the T2w alone was used: "
                "check the filter."
            )
        else:
            remarks.append(f"The filter {name} leaves out {files}.")
    for contrast, paths in listing.ignored.items():
        files = ", ".join(path.name for path in paths)
        remarks.append(f"--ignore {contrast.lower()} leaves out {files}.")
    if "T1w" not in {*listing.files, *listing.filtered}:
        known = {file.path for group in listing.files.values() for file in group}
        known |= {
            p for group in (*listing.filtered.values(), *listing.ignored.values()) for p in group
        }
        if others := [path.name for path in listing.images if path not in known]:
            remarks.append(f"There is no T1w by name among {', '.join(others)}.")
    return remarks, flags


def contents_of(path: Path) -> str:
    """A file that cannot be read is refused, or left out, by the step that opens it."""
    try:
        return f"{path.name} {sha256(path)}"
    except OSError as error:
        return f"{path.name} {error.strerror}"


def _described(candidate: Candidate) -> str:
    contents = candidate.path.name if candidate.fault else contents_of(candidate.path)
    return f"{contents} {replace(candidate, path=Path())}"


def plan_scan(
    settings: Settings, scan: ScanId, listing: Listing, ages: Ages, templates: list[Template]
) -> Scan:
    candidates = rank_listing(settings.bids_dir, listing, settings.validate_names)
    files = [file for group in listing.files.values() for file in group]
    remarks, flags = exclusions(settings, listing)
    if settings.age_months is None:
        age, unread = find_age(ages, scan, [f.path for f in files], settings.model == "auto")
        remarks += unread
    else:
        age = Age(settings.age_months, "--age-months")
    model, reason = choose_model(settings, age)
    supplied = find_supplied(settings.bids_dir, settings.derivatives, scan)
    remarks += supplied.remarks
    remarks += [
        f"A sidecar was ignored: {f.metadata[BROKEN]}." for f in files if BROKEN in f.metadata
    ]
    scanners = {
        file.path.name: {
            name: file.metadata[name] for name in SCANNER_FIELDS if name in file.metadata
        }
        for file in files
    }

    contents = [_described(candidate) for group in candidates.values() for candidate in group]
    contents += [contents_of(path) for path in (supplied.brain, *supplied.lesions) if path]
    checksum = hashlib.sha256(repr(contents).encode()).hexdigest()
    shared = [
        model,
        *map(shipped_model, SHIPPED),
        *(p for t in templates for p in (t.image, t.grid)),
    ]
    try:
        contents += map(_shared_checksum, shared)
    except OSError as error:
        raise refuse(error.filename, describe_unreadable(Path(error.filename), error)) from error
    choices = [settings.skull_strip_mode, [str(template.space) for template in templates], reason]
    said = [scanners, remarks, flags, age and age.months]
    described = json.dumps([__version__, contents, choices, settings.cortex, said])
    return Scan(
        id=scan,
        candidates=candidates,
        mask=supplied.brain,
        lesions=supplied.lesions,
        age=age,
        model=model,
        model_reason=reason,
        scanners=scanners,
        remarks=tuple(remarks),
        flags=tuple(flags),
        checksum=checksum,
        fingerprint=hashlib.sha256(described.encode()).hexdigest(),
    )
