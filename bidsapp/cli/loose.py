"""The work of `anatseg-files`."""

from collections.abc import Sequence
from pathlib import Path

from bidsapp.cli.group import run_group
from bidsapp.cli.participant import check_choices, run_participants
from bidsapp.cli.terminal import Terminal
from bidsapp.dataset.loose.finding import find_images
from bidsapp.dataset.loose.plan import Plan
from bidsapp.dataset.scans import contents_of
from bidsapp.dataset.templates import find_templates
from bidsapp.errors import UsageError
from bidsapp.files import locked
from bidsapp.outputs import names
from bidsapp.outputs.description import check_output_folder, describe_output, write_bidsignore
from bidsapp.settings import Settings


def run_files(scans: Sequence[Path], table: Path | None, settings: Settings) -> int:
    output_dir, terminal = settings.output_dir, Terminal()
    if any(scan.resolve() == output_dir.resolve() for scan in scans):
        raise UsageError(f"{output_dir}: the output would mix with the scans; use a new folder")
    check_output_folder(output_dir, settings.bids_dir)
    find_templates(settings.output_spaces)
    check_choices(settings)
    images, passed = find_images(scans)
    checksums = {path: contents_of(path) for path in images}
    plan = Plan.of(output_dir, checksums, table)
    if not settings.dry_run:
        describe_output(output_dir, settings.bids_dir)
        write_bidsignore(output_dir, [names.FILES, names.FILES.replace(".tsv", ".json")])
        with locked(settings.bids_dir):
            plan = Plan.of(output_dir, checksums, table)  # another job may have added subjects
            terminal.say(f"Which file is which subject: {plan.write()}")
    for path, label in plan.labels.items():
        if settings.dry_run or label not in plan.before:
            terminal.say(f"sub-{label}: {path}")
    terminal.name_all("No T1w by their names, so taken only if you name them", [*map(str, passed)])
    for notice in plan.notices():
        terminal.say(notice, "yellow")
    if settings.dry_run:
        return 0
    code = run_participants(settings.choosing(plan.labels.values()), plan.originals)
    run_group(settings)
    return code
