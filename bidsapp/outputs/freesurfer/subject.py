"""A subject's folder in SUBJECTS_DIR: whose it is, and replacing it.

The new folder is made beside the old one, its manifest last. From then on, files are only renamed:
the old folder out, what others wrote or changed in it into the new one, and that one in. If a
rename fails, the others are undone. If the process is killed, the next run makes the rest.
"""

import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from bidsapp.errors import UsageError
from bidsapp.files import PARTIAL_PREFIX, copy_file, has_checksum, locked, sha256
from bidsapp.outputs import names
from bidsapp.outputs.moves import Move, copy_links, make_moves
from bidsapp.outputs.names import ScanId
from bidsapp.outputs.records import FORMAT_VERSION, Entry, Record, load
from bidsapp.wording import listed

MANIFEST, NEW, OLD = "anatseg.json", "new", "old"
RECON_ALL_LOG = "scripts/recon-all.log"
MAX_NAMED = 4


class Manifest(Entry):
    version: str
    #: That of the set that it was written with.
    fingerprint: str
    flags: list[str]
    #: By the place in the subject's folder.
    checksums: dict[str, str]

    @classmethod
    def of(cls, record: Record) -> "Manifest":
        shared = record.model_dump(include={"version", "fingerprint", "flags"})
        return cls(format_version=FORMAT_VERSION, checksums={}, **shared)


def _places(subjects_dir: Path, scan: ScanId) -> tuple[Path, Path]:
    """The subject's folder, which may be behind a link, and the hidden one beside it."""
    subject = (subjects_dir / str(scan)).resolve()
    return subject, subject.with_name(PARTIAL_PREFIX + subject.name)


def _is_foreign(subject: Path) -> bool:
    if not subject.exists() or (subject.is_dir() and not any(subject.iterdir())):
        return False
    return not (subject / MANIFEST).is_file() or (subject / RECON_ALL_LOG).exists()


def require_ours(subjects: Iterable[Path]) -> None:
    if foreign := [*filter(_is_foreign, subjects)]:
        raise UsageError(
            f"{listed(foreign, MAX_NAMED)}: written by another program, such as recon-all; "
            "use a new folder for --fs-subjects-dir"
        )


def why_rewritten(subjects_dir: Path, scan: ScanId, fingerprint: str) -> str | None:
    """None if the folder is that of the set with this fingerprint, whole and unchanged."""
    subject = subjects_dir / str(scan)
    if (manifest := load(Manifest, subject / MANIFEST)) is None:
        return f"{subject} is missing or damaged"
    if manifest.fingerprint != fingerprint:
        return f"{subject} is of another set"
    reasons = [
        f"{scan}/{name} {'was changed' if (subject / name).exists() else 'is missing'}"
        for name, checksum in manifest.checksums.items()
        if not has_checksum(subject / name, checksum)
    ]
    return listed(reasons, MAX_NAMED) or None


def _files_in(folder: Path) -> Iterator[Path]:
    """Links are not followed."""
    for path in sorted(folder.iterdir()):
        yield from _files_in(path) if path.is_dir() and not path.is_symlink() else [path]


def _kept(old: Path, new: Path, manifest: Manifest) -> Iterator[tuple[str, str]]:
    """Each file of the old folder that is not ours and unchanged, with its place in the new one."""
    earlier = load(Manifest, old / MANIFEST)
    ours = (earlier or manifest).checksums
    taken = {*ours, *manifest.checksums}
    taken |= {parent.as_posix() for name in taken for parent in Path(name).parents}
    for name in (path.relative_to(old).as_posix() for path in _files_in(old)):
        if name == MANIFEST or (name in ours and has_checksum(old / name, ours[name])):
            continue
        edits = (f"{names.EDITED}/{number}/{name}" for number in count(1))
        free = (one for one in edits if not any(os.path.lexists(f / one) for f in (old, new)))
        yield name, next(free) if name in taken else name


@contextmanager
def _holding(stage: Path) -> Iterator[None]:
    """Keeps other jobs from this subject alone. The hidden folder goes once it is empty."""
    with locked(stage):
        try:
            yield
        finally:
            with suppress(OSError):
                stage.rmdir()


def _commit(subject: Path, stage: Path) -> list[Path]:
    new, old, edits = stage / NEW, stage / OLD, {}
    if manifest := load(Manifest, new / MANIFEST):
        require_ours([subject])
        moves: list[Move] = [(subject, old)] if subject.exists() and not old.exists() else []
        source = subject if moves else old
        kept = [*_kept(source, new, manifest)] if source.exists() else []
        edits = {name: place for name, place in kept if name != place}
        copy_links(source / name for name in edits)
        make_moves([*moves, *((old / name, new / place) for name, place in kept), (new, subject)])
    for folder in (new, old):
        shutil.rmtree(folder, ignore_errors=True)
    return [subject / place for place in edits.values()]


def finish_subject(subjects_dir: Path, scan: ScanId) -> list[Path]:
    """Complete a replacement that a kill cut short. Returns where edits now are."""
    subject, stage = _places(subjects_dir, scan)
    if not stage.exists():
        return []
    with _holding(stage):
        return _commit(subject, stage)


def replace_subject(
    subjects_dir: Path, scan: ScanId, files: Mapping[str, Path], manifest: Manifest
) -> list[Path]:
    """Replace the subject's folder by `files`. Returns where the user's edits now are."""
    subject, stage = _places(subjects_dir, scan)
    with _holding(stage):
        edits = _commit(subject, stage)
        try:
            for name, source in files.items():
                copy_file(source, stage / NEW / name)
            checksums = {name: sha256(source) for name, source in files.items()}
            manifest.model_copy(update={"checksums": checksums}).write(stage / NEW / MANIFEST)
            return edits + _commit(subject, stage)
        except BaseException:
            if not (stage / OLD).exists():  # the old folder is in its place
                (stage / NEW / MANIFEST).unlink(missing_ok=True)
                shutil.rmtree(stage / NEW, ignore_errors=True)
            raise
