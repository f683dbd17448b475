"""The group level."""

from collections import Counter

from bidsapp.cli.terminal import Terminal
from bidsapp.dataset.discovery import discover
from bidsapp.errors import NoScansError
from bidsapp.outputs.description import check_output_folder
from bidsapp.outputs.names import ScanId
from bidsapp.outputs.records import is_joined, selected_scans
from bidsapp.reports.cohort import STATUSES, gather, write_tables
from bidsapp.reports.group import write_group_report
from bidsapp.settings import Settings


def run_group(settings: Settings) -> int:
    output_dir, terminal = settings.output_dir, Terminal()
    expected = discover(settings).scans
    check_output_folder(output_dir, settings.bids_dir)
    known = selected_scans(settings)
    if not known:
        raise NoScansError(f"{output_dir} has no results yet: run the participant level first")
    # Without the option, the folder's own references tell the mode in which it was filled.
    joined = {scan.subject for scan in known if is_joined(output_dir, scan.subject)}
    apart = {scan.subject for scan in known if scan.session}
    all_joined = settings.joins_sessions or (joined and not apart)
    sets = [
        ScanId(s.subject) if s.subject not in apart and (all_joined or s.subject in joined) else s
        for s in expected
    ]
    members = gather(output_dir, [*sets, *known])
    counts = Counter(member.status for member in members)
    terminal.say(", ".join(f"{counts[status]} {status}" for status in reversed(STATUSES)))
    for status in ("failed", "missing", "flagged"):
        terminal.name_all(status.capitalize(), [m.scan for m in members if m.status == status])
    if not settings.dry_run:
        terminal.say(f"Tables: {', '.join(map(str, write_tables(output_dir, members)))}")
        terminal.say(f"Report: {write_group_report(output_dir, members)}")
    return 0
