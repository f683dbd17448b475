"""The group level."""

from collections import Counter

from bidsapp.cli.terminal import Terminal
from bidsapp.dataset.discovery import discover
from bidsapp.errors import NoScansError
from bidsapp.outputs.description import check_output_folder
from bidsapp.outputs.records import known_scans
from bidsapp.reports.cohort import STATUSES, gather, write_tables
from bidsapp.reports.group import write_group_report
from bidsapp.settings import Settings


def run_group(settings: Settings) -> int:
    output_dir, terminal = settings.output_dir, Terminal()
    expected = discover(settings).scans
    check_output_folder(output_dir, settings.bids_dir)
    known = [
        scan for scan in known_scans(output_dir) if settings.selects(scan.subject, scan.session)
    ]
    if not known:
        raise NoScansError(f"{output_dir} has no results yet: run the participant level first")
    members = gather(output_dir, [*expected, *known])
    counts = Counter(member.status for member in members)
    terminal.say(", ".join(f"{counts[status]} {status}" for status in reversed(STATUSES)))
    for status in ("failed", "missing", "flagged"):
        terminal.name_all(status.capitalize(), [m.scan for m in members if m.status == status])
    if not settings.dry_run:
        terminal.say(f"Tables: {', '.join(map(str, write_tables(output_dir, members)))}")
        terminal.say(f"Report: {write_group_report(output_dir, members)}")
    return 0
