"""Whole files: writing them atomically, locking them against other jobs, and their checksums."""

import errno
import fcntl
import hashlib
import json
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from bidsapp.errors import refuse

PARTIAL_PREFIX = ".partial-"


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a hidden name beside `path`, with its extension; rename it once it is whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{PARTIAL_PREFIX}{uuid.uuid4().hex[:12]}-{path.name}")
    try:
        yield partial
        with partial.open("rb") as written:
            os.fsync(written.fileno())
        partial.replace(path)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):  # a failed copy would name its source
            raise OSError(error.errno, error.strerror, str(path)) from error
        raise
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def locked(path: Path, wait: bool = True) -> Iterator[None]:
    """Keep other jobs from a folder or a `.lock` file, on file systems that have locks.

    Without `wait`, a lock that another job holds raises BlockingIOError.
    """
    is_file = path.suffix == ".lock"
    (path.parent if is_file else path).mkdir(parents=True, exist_ok=True)
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT if is_file else os.O_RDONLY, 0o666)
    with ExitStack() as release:
        release.callback(os.close, descriptor)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            release.callback(fcntl.flock, descriptor, fcntl.LOCK_UN)  # a fork would keep it
        except OSError as error:
            if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EBADF):
                raise
        yield


def write_bytes(path: Path, content: bytes) -> Path:
    with atomic(path) as partial:
        partial.write_bytes(content)
    return path


def copy_file(source: Path, path: Path) -> None:
    with atomic(path) as partial:
        shutil.copyfile(source, partial)


def write_text(path: Path, text: str) -> Path:
    return write_bytes(path, text.encode("utf-8", errors="replace"))


def write_json(path: Path, content: object) -> Path:
    return write_text(path, json.dumps(content, indent=2, allow_nan=False) + "\n")


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def has_checksum(path: Path, checksum: str | None) -> bool:
    """False for a file that cannot be read."""
    try:
        return sha256(path) == checksum
    except OSError:
        return False


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn the system's error for a user's file into its refusal."""
    try:
        yield
    except OSError as error:
        cause = f"cannot be read ({error.strerror or error})"
        if path.is_symlink() and not path.exists():
            cause = (
                "a link to a file that is not there; in a DataLad dataset, run `datalad get` on it"
            )
        raise refuse(path, cause) from error


def checksum_of(path: Path) -> str:
    with reading(path):
        return sha256(path)


def cached_arrays(cache: Path, key: str) -> Path:
    """The file of a cache folder for the arrays that `key` describes."""
    return cache / f"{hashlib.sha256(key.encode()).hexdigest()[:24]}.npz"
