"""The state of an output folder: which scans are done, with which files, and which failed."""

import errno
import fcntl
import json
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bidsapp.errors import UsageError
from bidsapp.files import PARTIAL_PREFIX, atomic, write_json
from bidsapp.outputs import names
from bidsapp.outputs.names import ScanId

FORMAT_VERSION = 1
Record = dict[str, Any]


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


def write_failure(output_dir: Path, scan: ScanId, message: str) -> None:
    write_json(output_dir / scan.failure, {"format_version": FORMAT_VERSION, "message": message})


def known_scans(output_dir: Path, subject: str = "*") -> list[ScanId]:
    """Every scan that has a record or a failure in the folder."""
    records = output_dir.glob(f"sub-{subject}/figures/sub-*_{names.RECORD}")
    failures = (output_dir / "logs" / names.FAILURES).glob("sub-*.json")
    prefixes = {path.name.removesuffix(f"_{names.RECORD}") for path in records}
    scans = map(ScanId.parse, prefixes | {path.stem for path in failures})
    return sorted(scan for scan in scans if subject in ("*", scan.subject))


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


def replace_set(output_dir: Path, scan: ScanId, files: Mapping[str, Path], record: Record) -> None:
    """Replace a scan's set by `files`, keyed by their place in the output folder.

    The old set goes first, so that two runs never mix. Files that anatseg did not write stay.
    """
    with locked(output_dir / scan.parts[0]):
        earlier = (_read(output_dir / scan.record) or {}).get("files", {})
        sizes = {name: path.stat().st_size for name, path in files.items()}
        record = {"format_version": FORMAT_VERSION, **record}
        write_json(output_dir / scan.record, record | {"complete": False, "files": earlier | sizes})
        for folder in (scan.anat("").parent, scan.record.parent):
            for path in (output_dir / folder).glob(f"*{scan}_*"):
                if (folder / path.name).as_posix() in earlier or path.name.startswith(
                    PARTIAL_PREFIX
                ):
                    path.unlink(missing_ok=True)
        for name, source in files.items():
            with atomic(output_dir / name) as partial:
                shutil.copyfile(source, partial)
        write_json(output_dir / scan.record, record | {"complete": True, "files": sizes})
        (output_dir / scan.failure).unlink(missing_ok=True)
