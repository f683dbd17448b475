"""--list-subjects, for job scripts: the subjects on stdout, and what is passed over on stderr."""

import sys

from bidsapp.cli.terminal import printable
from bidsapp.dataset.discovery import discover
from bidsapp.dataset.scans import passed_over
from bidsapp.settings import Settings


def print_subjects(settings: Settings) -> int:
    """An unreadable one is listed too, so that its job fails and the group level shows it."""
    found = discover(settings)
    for subject in sorted({scan.subject for scan in (*found.scans, *found.unreadable)}):
        print(f"sub-{subject}")
    for line in (*passed_over(settings, found), *found.notices):
        print(printable(line), file=sys.stderr)
    return 0
