"""A scan: its candidate files, its masks and its age, settled before any work starts."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from bidsapp.contrasts import REFERENCES, contrast_named, has_reference
from bidsapp.dataset.ages import Age, Ages, find_age
from bidsapp.dataset.candidates import Candidates, runs_of
from bidsapp.dataset.discovery import Found, Listing
from bidsapp.dataset.index import BROKEN, SCANNER_FIELDS
from bidsapp.dataset.nothing import misplaced
from bidsapp.dataset.selection import rank_files
from bidsapp.dataset.supplied import find_supplied
from bidsapp.errors import refuse
from bidsapp.files import sha256
from bidsapp.installed import model_for_age
from bidsapp.outputs.names import ScanId
from bidsapp.settings import ReferenceMode, Settings
from bidsapp.wording import listed

UNREADABLE = "unreadable"


@dataclass(frozen=True)
class Scan:
    id: ScanId
    candidates: Candidates
    age: Age | None = None
    mask: Path | None = None
    lesions: tuple[Path, ...] = ()
    #: Structures that a user has corrected.
    correction: Path | None = None
    #: The dataset in which the files were found. None if the caller named each of them.
    bids_dir: Path | None = None
    remarks: tuple[str, ...] = ()
    flags: tuple[str, ...] = ()
    #: The checksum of each image and mask by name, so that a change is seen whatever their dates.
    checksums: Mapping[str, str] = field(default_factory=dict)
    #: The sessions that it joins if it is a subject's reference, and how.
    sessions: tuple["Scan", ...] = ()
    reference: ReferenceMode = "sessionwise"

    # The rest is for the record. Nipype hashes a scan by its repr, which leaves these out.
    #: The sessions that were asked for, even if they cannot be used.
    selected: tuple[ScanId, ...] = field(default=(), repr=False)
    #: For each file by name, what its sidecars say of the scanner.
    scanners: Mapping[str, Mapping[str, str]] = field(default_factory=dict, repr=False)
    sources: Mapping[str, str] = field(default_factory=dict, repr=False)
    basis: Mapping[str, str] = field(default_factory=dict, repr=False)

    def uri(self, path: Path) -> str:
        if self.bids_dir is None:
            return path.absolute().as_uri()
        return f"bids:raw:{path.relative_to(self.bids_dir).as_posix()}"

    @property
    def readable(self) -> dict[str, list[Path]]:
        """By contrast, the files whose headers have no fault."""
        files = {c: [f.path for f in group if not f.fault] for c, group in self.candidates.items()}
        return {contrast: paths for contrast, paths in files.items() if paths}


def passed_over(settings: Settings, found: Found) -> list[str]:
    """A line for each scan that has no file that could be its reference."""
    root, lines = settings.bids_dir, []
    for scan, listing in found.empty.items():
        alone = [f"A {contrast} is only used beside one." for contrast in listing.files]
        remarks, _ = exclusions(settings, listing)
        if not listing.images and (fault := misplaced(root, root.joinpath(*scan.parts))):
            remarks.append(f"{fault}.")
        lines.append(" ".join([f"{scan}: no T1w or T2w matches; skipped.", *alone, *remarks]))
    return lines


def describe_model(model: str | Path, age: Age | None, name: str = "") -> str:
    """Which model the option and the age give, and why. Without a `name`, that of its file."""
    reason = "no age is known"
    if age is not None:
        shown = f"{age.months:.3g} months" if age.months < 36 else f"{age.months / 12:.3g} years"
        reason = f"aged {shown} by {age.source}"
    if model == "auto":
        return f"{name or model_for_age(age.months if age else None).stem} ({reason})"
    return f"{name or Path(model).stem} (given by --model; {reason})"


def rank_listing(root: Path, listing: Listing, validate: bool) -> Candidates:
    """Refuses a scan that has no reference whose header is sound."""
    candidates = {c: rank_files(root, files, validate) for c, files in listing.files.items()}
    if not has_reference(contrast for contrast, files in candidates.items() if runs_of(files)):
        files = (file for contrast in REFERENCES for file in candidates.get(contrast, ()))
        first = min(files, key=lambda file: (not file.wanted, file.rank))
        raise refuse(first.path, first.fault)
    return candidates


def exclusions(settings: Settings, listing: Listing) -> tuple[list[str], list[str]]:
    """Remarks and flags on the files that a filter, --ignore or their own names left out."""
    remarks, flags = [], []
    name = settings.filter_file.name if settings.filter_file else ""
    for contrast, paths in listing.filtered.items():
        files = ", ".join(path.name for path in paths)
        if contrast == "T1w" and "T1w" not in listing.files and "T2w" in listing.files:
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


def _unlike_its_sessions(root: Path, scan: ScanId) -> list[str]:
    """For a scan without a T1w. The other sessions count whether they were chosen or not."""
    images = (root / scan.parts[0]).glob("ses-*/anat/sub-*.nii*")
    others = {path.parts[-3] for path in images if contrast_named(path.name) == "T1w"}
    if not (others := others - {scan.parts[-1]}):
        return []
    return [
        f"The T2w alone was used, and a T1w in {listed(sorted(others), 4)}: the numbers of the two "
        "contrasts differ, so do not take the difference for a change."
    ]


def contents_of(path: Path) -> str:
    """A file that cannot be read is refused, or left out, by the step that opens it."""
    try:
        return sha256(path)
    except OSError:
        return UNREADABLE


def dates_of(path: Path) -> str:
    """The file's size and dates. No edit leaves them all as they were."""
    found = path.stat()
    return f"{found.st_size} {found.st_mtime_ns} {found.st_ctime_ns}"


def plan_scan(settings: Settings, scan: ScanId, listing: Listing, ages: Ages) -> Scan:
    candidates = rank_listing(settings.bids_dir, listing, not settings.skip_bids_validation)
    files = [file for group in listing.files.values() for file in group]
    remarks, flags = exclusions(settings, listing)
    if not (flags or "T1w" in listing.files or settings.joins_sessions):
        flags += _unlike_its_sessions(settings.bids_dir, scan)
    if settings.age_months is None:
        dated = [file.path for contrast in REFERENCES for file in listing.files.get(contrast, ())]
        age, unread = find_age(ages, scan, dated, settings.model == "auto")
        remarks += unread
    else:
        age = Age(settings.age_months, "--age-months")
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
    read = [file.path for group in candidates.values() for file in group if not file.fault]
    dates = {path: dates_of(path) for path in read}
    checksums = {path.name: contents_of(path) for path in (*read, *supplied.files)}
    stamps = dict.fromkeys(listing.images, "") | {
        p: f"{dates[p]} {checksums[p.name]}" for p in read
    }
    return Scan(
        scan,
        candidates,
        age,
        supplied.brain,
        supplied.lesions,
        supplied.correction,
        settings.bids_dir,
        tuple(remarks),
        tuple(flags),
        checksums,
        scanners=scanners,
        sources={p.relative_to(settings.bids_dir).as_posix(): one for p, one in stamps.items()},
    )
