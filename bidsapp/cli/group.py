"""The group level."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

from bidsapp.cli.terminal import Terminal
from bidsapp.dataset.ages import Ages
from bidsapp.dataset.covariates import read_covariates
from bidsapp.dataset.discovery import Found, discover
from bidsapp.errors import DataError, NoScansError
from bidsapp.outputs import names
from bidsapp.outputs.description import check_output_folder, write_bidsignore
from bidsapp.outputs.names import ScanId
from bidsapp.outputs.ratings import RATINGS
from bidsapp.outputs.records import is_joined, known_scans, selected_scans
from bidsapp.reports.cohort import STATUSES, Cohort, Member, read_member
from bidsapp.reports.group import write_group_report
from bidsapp.reports.group_tables import write_tables
from bidsapp.reports.review import list_cohort, read_filed
from bidsapp.settings import Settings

MAX_PROBLEMS = 10


def _add_ages(members: Sequence[Member], bids_dir: Path, found: Found, terminal: Terminal) -> None:
    ages, unread = Ages(bids_dir), []
    for member in members:
        if member.model and member.age_months is None:
            listing = found.scans.get(member.scan)
            try:
                age = ages.of(member.scan, listing.images if listing else ())
                member.age_months = age.months if age else None
            except DataError as error:
                unread.append(error)
    if unread:
        terminal.say(f"The age of {len(unread)} of the scans is left out: {unread[0]}", "yellow")


def _summarise(cohort: Cohort, terminal: Terminal) -> None:
    members = cohort.members
    counts = Counter(member.status for member in members)
    outliers = f"; outliers among them: {len(cohort.outliers)}" * bool(cohort.outliers)
    shown = (status for status in reversed(STATUSES) if status != "outdated" or counts[status])
    terminal.say(", ".join(f"{counts[status]} {status}" for status in shown) + outliers)
    for status in ("failed", "missing", "flagged"):
        terminal.name_all(status.capitalize(), [m.scan for m in members if m.status == status])
    outdated = [f"{member.scan} ({member.change})" for member in members if member.change]
    terminal.name_all("Corrected", [m.scan for m in members if m.corrected_mm3])
    terminal.name_all("Outdated; run the participant level again", outdated)
    problems = cohort.covariates.problems
    more = [f"And {len(problems) - MAX_PROBLEMS} more of these."] * (len(problems) > MAX_PROBLEMS)
    for warning in (*cohort.warnings, *problems[:MAX_PROBLEMS], *more):
        terminal.say(warning, "yellow")
    worst = [f"{scan} ({next(iter(found)).name})" for scan, found in cohort.outliers.items()]
    terminal.name_all("Outliers", worst)
    rated = Counter(member.rating.rating for member in members)
    if rated[None] < len(members):
        words = ", ".join(f"{rated[word]} {word}" for word in RATINGS)
        terminal.say(f"{names.RATINGS}: {words}, {rated[None]} unrated")


def run_group(settings: Settings) -> int:
    output_dir, terminal = settings.output_dir, Terminal()
    found = discover(settings, described=False)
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
        for s in found.scans
    ]
    images: dict[str, list[Path]] = defaultdict(list)
    for scan, listing in (found.scans | found.empty).items():
        images[scan.subject] += listing.images
    members = [
        read_member(output_dir, scan, settings.bids_dir, images[scan.subject])
        for scan in sorted({*sets, *known})
    ]
    every = {*sets, *known_scans(output_dir)}
    filed = read_filed(output_dir, every)
    ratings = filed.ratings
    for member in members:
        member.rating = ratings.get(member.scan, member.rating)
    _add_ages(members, settings.bids_dir, found, terminal)

    cohort = Cohort(members, read_covariates(settings.bids_dir, [m.scan for m in members]))
    _summarise(cohort, terminal)
    terminal.name_all(f"In {names.RATINGS}, but not in this folder", sorted(ratings.keys() - every))
    if not settings.dry_run:
        write_bidsignore(output_dir)
        tables = write_tables(output_dir, cohort)
        terminal.say(f"Tables: {', '.join(map(str, tables))}")
        older = {*output_dir.glob(names.group_table(names.atlas("*")))} - {*tables}
        terminal.name_all(
            "Not brought up to date, as no set has that atlas", sorted(map(str, older))
        )
        terminal.say(f"Report: {write_group_report(output_dir, cohort)}")
        scans = (members[number].scan for number in cohort.ranked)
        list_cohort(output_dir, {scan: cohort.outliers_in_words(scan) for scan in scans}, filed)
    return 0
