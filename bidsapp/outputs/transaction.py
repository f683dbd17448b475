"""Replacing a scan's set as one transaction, which never loses what a user changed.

The new set is copied to a hidden folder beside the old one, its record last. From then on, files
are only renamed: the old set out, and the new one in. If a rename fails, the others are undone.
If the process is killed among them, the next run makes the rest.
"""

import os
import shutil
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path

from bidsapp.errors import UsageError
from bidsapp.files import PARTIAL_PREFIX, copy_file, locked, sha256
from bidsapp.outputs import names
from bidsapp.outputs.moves import Move, copy_links, make_moves
from bidsapp.outputs.names import ScanId
from bidsapp.outputs.records import Record, load, of_the_other_mode

NEW, OLD = "new", "old"


def _stage_of(output_dir: Path, scan: ScanId) -> Path:
    return output_dir / scan.parts[0] / f"{PARTIAL_PREFIX}{scan}"


def require_replaceable(output_dir: Path, subject: ScanId, sessions: Collection[ScanId]) -> None:
    """A subject's reference may replace only the sets of the `sessions` that went into it."""
    others = (s for s in of_the_other_mode(output_dir, subject, joined=True) if s not in sessions)
    if lost := [scan.parts[-1] for scan in others if (output_dir / scan.record).exists()]:
        raise UsageError(
            f"{output_dir / subject.parts[0]}: one reference for the subject would remove the sets "
            f"of {', '.join(lost)}, which it leaves out; select those too, or use another folder"
        )


def _is_edited(output_dir: Path, name: str, record: Record, written_ns: int) -> bool:
    if name in record.checksums:
        return record.is_changed(output_dir, name)
    found = (output_dir / name).stat()
    return found.st_size != record.files[name] or found.st_mtime_ns > written_ns


def _place_for_edit(output_dir: Path, name: str) -> Path:
    places = (output_dir / names.edited(name, number) for number in count(1))
    return next(place for place in places if not os.path.lexists(place))


def _moves(output_dir: Path, scan: ScanId, new: Record) -> Iterator[Move]:
    """The renames still to be made. Records leave first and arrive last, so sets never mix."""
    subject, stage = output_dir / scan.parts[0], _stage_of(output_dir, scan)
    sets = [scan, *of_the_other_mode(output_dir, scan, new.joins_sessions)]
    records = [path for one in sets if (path := output_dir / one.record).exists()]
    yield from ((path, stage / OLD / path.name) for path in records)
    listed: dict[str, tuple[Record, int]] = {}
    unlisted = set()
    for path in (*records, *stage.glob(f"{OLD}/*_{names.RECORD}")):
        if record := load(Record, path):
            listed |= dict.fromkeys(record.files, (record, path.stat().st_mtime_ns))
        else:  # any file that is named for the scan may belong to the old set
            unlisted.add(ScanId.of_file(path.name))
    waiting = [name for name in new.files if (stage / NEW / Path(name).name).exists()]
    # Only the subject's own folders are touched, whatever a record says.
    for folder in (subject / "anat", subject / "figures", *subject.glob("ses-*/anat")):
        for path in sorted(set(folder.glob("*")) - set(records)):
            name = path.relative_to(output_dir).as_posix()
            if name in new.files and name not in waiting:
                continue
            if name in listed:
                is_edit = path.exists() and _is_edited(output_dir, name, *listed[name])
            elif name in waiting or ScanId.of_file(path.name) in unlisted:
                is_edit = new.is_changed(output_dir, name)
            elif path.name.startswith(PARTIAL_PREFIX) and f"-{scan}_" in path.name:
                is_edit = False
            else:
                continue
            yield (
                path,
                _place_for_edit(output_dir, path.name) if is_edit else stage / OLD / path.name,
            )
    for name in (*waiting, scan.record.as_posix()):
        yield stage / NEW / Path(name).name, output_dir / name


def _commit(output_dir: Path, scan: ScanId) -> list[Path]:
    """Put a set that is whole in its hidden folder in place. The result: where edits now are."""
    stage = _stage_of(output_dir, scan)
    record = load(Record, stage / NEW / scan.record.name)
    moves = [*_moves(output_dir, scan, record)] if record else []
    edits = {old: new for old, new in moves if new.parent == output_dir / names.EDITED}
    copy_links(edits)
    make_moves(moves)
    shutil.rmtree(stage, ignore_errors=True)
    subject = stage.parent
    for folder in (subject / "anat", *subject.glob("ses-*/anat"), *subject.glob("ses-*")):
        with suppress(OSError):  # it is not empty
            folder.rmdir()
    return [*edits.values()]


def _finish(output_dir: Path, scan: ScanId) -> list[Path]:
    staged = (output_dir / scan.parts[0]).glob(f"{PARTIAL_PREFIX}*/{NEW}/sub-*_{names.RECORD}")
    scans = dict.fromkeys([*(ScanId.of_file(path.name) for path in staged), scan])
    return [edit for one in scans for edit in _commit(output_dir, one)]


def finish_interrupted(output_dir: Path, scan: ScanId) -> list[Path]:
    """Complete the subject's transactions that a kill cut short. Returns where edits now are."""
    if not any((subject := output_dir / scan.parts[0]).glob(f"{PARTIAL_PREFIX}*")):
        return []
    with locked(subject):
        return _finish(output_dir, scan)


def replace_set(
    output_dir: Path,
    scan: ScanId,
    files: Mapping[Path, Path],
    record: Record,
    sessions: Collection[ScanId] = (),
) -> list[Path]:
    """Replace a scan's set by `files`, keyed by their place in the output folder.

    Files that anatseg did not write stay. Those that the user changed are moved, and the result
    says where to.
    """
    with locked(output_dir / scan.parts[0]):
        edits, stage = _finish(output_dir, scan), _stage_of(output_dir, scan)
        if record.joins_sessions:
            require_replaceable(output_dir, scan, sessions)
        record = record.model_copy(update={"files": {}, "checksums": {}})
        try:
            for name, source in files.items():
                copy_file(source, stage / NEW / name.name)
                record.files[name.as_posix()] = source.stat().st_size
                record.checksums[name.as_posix()] = sha256(source)
            record.write(stage / NEW / scan.record.name)
            return edits + _commit(output_dir, scan)
        except BaseException:
            if not any(stage.glob(f"{OLD}/*")):  # the old set is in its place
                (stage / NEW / scan.record.name).unlink(missing_ok=True)
                shutil.rmtree(stage, ignore_errors=True)
            raise
