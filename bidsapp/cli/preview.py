"""What --dry-run says of a scan. Voxels are read only where they have to decide between files."""

from pathlib import Path

from bidsapp.cli.terminal import Terminal
from bidsapp.dataset.candidates import LeftOut, needs_images, runs_of
from bidsapp.dataset.scans import Scan, describe_model


def _by_images(scan: Scan) -> tuple[list[Path], list[tuple[str, bool]]]:
    from bidsapp.models.devices import Device
    from bidsapp.steps.conform import choose_runs

    choice = choose_runs(scan.candidates, Device(), scan.mask)
    files = [file.path for runs in choice.runs.values() for run in runs for file in run.echoes]
    notes = [file.note for file in choice.left_out]
    return files, [*notes, *((text, False) for text in choice.remarks)]


def _by_headers(scan: Scan) -> tuple[list[Path], list[tuple[str, bool]]]:
    files, notes = [], []
    for group in scan.candidates.values():
        usable = [file for echoes in runs_of(group) for file in echoes]
        files += [file.path for file in usable]
        notes += [
            LeftOut(file.path, file.fault, file.is_missed_beside(usable)).note
            for file in group
            if file.fault
        ]
    return files, notes


def _files(scan: Scan) -> tuple[list[Path], list[tuple[str, bool]]]:
    if scan.sessions:
        each = [*map(_files, scan.sessions)]
        files, notes = [f for fs, _ in each for f in fs], [n for _, ns in each for n in ns]
    elif any(map(needs_images, scan.candidates.values())):
        files, notes = _by_images(scan)
    else:
        files, notes = _by_headers(scan)
    return [*files, *filter(None, [scan.mask]), *scan.lesions], notes


def preview(scan: Scan, model: str | Path, why: str | None, terminal: Terminal) -> None:
    files, notes = _files(scan)
    names = ", ".join(path.name for path in files)
    state = "; up to date" if why is None else f"; to be done again, as {why}" * bool(why)
    terminal.say(f"{scan.id}: {names}; model {describe_model(model, scan.age)}{state}")
    notes += [*((text, True) for text in scan.flags), *((text, False) for text in scan.remarks)]
    for text, is_flag in notes:
        terminal.say(f"  {'Flag: ' * is_flag}{text}", "yellow" if is_flag else "")
