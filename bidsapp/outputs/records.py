"""The state of an output folder: which scans are done, with which files, and which failed."""

import errno
import fcntl
import json
import os
import shutil
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from bidsapp.errors import UsageError
from bidsapp.files import PARTIAL_PREFIX, atomic, write_json
from bidsapp.outputs import names
from bidsapp.outputs.names import ScanId
from bidsapp.settings import Settings

FORMAT_VERSION = 1
Record = dict[str, Any]
#: The key that marks a record, or a failure, as that of a subject's reference for its sessions.
JOINED = "joins_sessions"


def _read(path: Path) -> Record | None:
    try:
        content = json.loads(path.read_bytes())
        version = content["format_version"]
    except (OSError, ValueError, KeyError, TypeError):
        return None
    if version > FORMAT_VERSION:
        raise UsageError(f"{path}: written by a newer anatseg; upgrade, or use another folder")
    return dict(content)


def read_record(output_dir: Path, scan: ScanId) -> Record | None:
    """The record of a finished scan. It is written last, so an unfinished set has none."""
    record = _read(output_dir / scan.record)
    return record if record and record["complete"] else None


def read_failure(output_dir: Path, scan: ScanId) -> str | None:
    failure = _read(output_dir / scan.failure)
    return failure["message"] if failure else None


def write_failure(output_dir: Path, scan: ScanId, message: str, joined: bool = False) -> None:
    failure = {"format_version": FORMAT_VERSION, "message": message}
    write_json(output_dir / scan.failure, failure | ({JOINED: True} if joined else {}))


def is_joined(output_dir: Path, subject: str) -> bool:
    """Whether the folder has one reference for the subject's sessions, or its failure."""
    paths = ScanId(subject).record, ScanId(subject).failure
    return any((_read(output_dir / path) or {}).get(JOINED) for path in paths)


def known_scans(output_dir: Path, subject: str = "*") -> list[ScanId]:
    """Every scan that has a record or a failure in the folder."""
    records = output_dir.glob(f"sub-{subject}/figures/sub-*_{names.RECORD}")
    failures = (output_dir / "logs" / names.FAILURES).glob("sub-*.json")
    prefixes = {path.name.removesuffix(f"_{names.RECORD}") for path in records}
    scans = map(ScanId.parse, prefixes | {path.stem for path in failures})
    return sorted(scan for scan in scans if subject in ("*", scan.subject))


def selected_scans(settings: Settings) -> list[ScanId]:
    """The known scans among those asked for. A subject's reference stands for any session."""
    session = next(iter(settings.sessions), "")
    return [
        scan
        for scan in known_scans(settings.output_dir)
        if settings.selects(scan.subject, scan.session)
        or (
            settings.selects(scan.subject, session)
            and is_joined(settings.output_dir, scan.subject)
            and not scan.session
        )
    ]


def is_current(output_dir: Path, scan: ScanId, fingerprint: str) -> bool:
    """Whether the folder holds every file of the same inputs, model and options."""
    record = read_record(output_dir, scan)
    if record is None or record["fingerprint"] != fingerprint:
        return False
    try:
        return all((output_dir / n).stat().st_size == size for n, size in record["files"].items())
    except OSError:
        return False


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other jobs out of a folder, on file systems that have locks."""
    folder.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        except OSError as error:
            if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EBADF):
                raise
        yield
    finally:
        os.close(descriptor)


def _remove_files(output_dir: Path, scan: ScanId, listed: Collection[str]) -> None:
    """Only in the subject's own folders, whatever a record says."""
    subject = output_dir / scan.parts[0]
    for folder in (subject / "anat", subject / "figures", *subject.glob("ses-*/anat")):
        for path in folder.glob(f"*{scan}_*"):
            name = path.relative_to(output_dir).as_posix()
            if name in listed or path.name.startswith(PARTIAL_PREFIX):
                path.unlink(missing_ok=True)


def _remove_set(output_dir: Path, scan: ScanId) -> None:
    """A session's or a reference's, but not that of a scan that lies beside the sessions."""
    record = _read(output_dir / scan.record)
    if record and (scan.session or JOINED in record):
        write_json(output_dir / scan.record, record | {"complete": False})
        _remove_files(output_dir, scan, record["files"])
        (output_dir / scan.record).unlink()
    (output_dir / scan.failure).unlink(missing_ok=True)


def _of_the_other_mode(output_dir: Path, scan: ScanId, joined: bool) -> list[ScanId]:
    if joined:
        return [other for other in known_scans(output_dir, scan.subject) if other.session]
    return [ScanId(scan.subject)] if is_joined(output_dir, scan.subject) else []


def clear_failures(output_dir: Path, scan: ScanId, record: Record) -> None:
    """Those that a finished set settles: its own, and those of a run in the other mode."""
    for failed in (scan, *_of_the_other_mode(output_dir, scan, JOINED in record)):
        (output_dir / failed.failure).unlink(missing_ok=True)


def replace_set(output_dir: Path, scan: ScanId, files: Mapping[str, Path], record: Record) -> None:
    """Replace a scan's set by `files`, keyed by their place in the output folder.

    The old set goes first, so that two runs never mix. So does a subject's reference for a
    session's set, and the reverse: fMRIPrep would collect both. Files that anatseg did not write
    stay.
    """
    with locked(subject := output_dir / scan.parts[0]):
        for other in _of_the_other_mode(output_dir, scan, JOINED in record):
            _remove_set(output_dir, other)
        earlier = (_read(output_dir / scan.record) or {}).get("files", {})
        sizes = {name: path.stat().st_size for name, path in files.items()}
        record = {"format_version": FORMAT_VERSION, **record}
        write_json(output_dir / scan.record, record | {"complete": False, "files": earlier | sizes})
        _remove_files(output_dir, scan, earlier)
        for name, source in files.items():
            with atomic(output_dir / name) as partial:
                shutil.copyfile(source, partial)
        write_json(output_dir / scan.record, record | {"complete": True, "files": sizes})
        (output_dir / scan.failure).unlink(missing_ok=True)
        for folder in (subject / "anat", *subject.glob("ses-*/anat"), *subject.glob("ses-*")):
            with suppress(OSError):  # it is not empty
                folder.rmdir()
