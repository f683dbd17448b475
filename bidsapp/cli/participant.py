"""The participant level. Torch and Nipype are imported only once there is work for them."""

import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from bidsapp import __version__
from bidsapp.cli.handing_over import fmriprep_advice
from bidsapp.cli.outcomes import Outcomes
from bidsapp.cli.preview import preview
from bidsapp.cli.terminal import Terminal
from bidsapp.dataset.ages import Ages
from bidsapp.dataset.discovery import Found, discover
from bidsapp.dataset.scans import Scan, passed_over
from bidsapp.dataset.subjects import Listings, plan_set, sets_of
from bidsapp.dataset.supplied import NO_MASK
from bidsapp.dataset.templates import Template, find_templates
from bidsapp.errors import DataError, NoScansError
from bidsapp.execution.logs import logging_to
from bidsapp.installed import SEGMENTERS, model_path
from bidsapp.outputs.description import (
    check_output_folder,
    check_subjects_dir,
    describe_output,
    make_writable_folder,
)
from bidsapp.outputs.freesurfer.subject import finish_subject, require_ours, why_rewritten
from bidsapp.outputs.names import ScanId
from bidsapp.outputs.outdated import why_redone
from bidsapp.outputs.records import fingerprint, selected_scans
from bidsapp.outputs.transaction import finish_interrupted, require_replaceable
from bidsapp.reports.review import list_subjects
from bidsapp.reports.subject import write_subject_report
from bidsapp.settings import Settings


def check_choices(settings: Settings) -> None:
    """Refuse a wrong model, atlas, device or plugin file before any work starts."""
    if settings.model not in ("auto", *SEGMENTERS):
        from bidsapp.models.file import load_segmenter

        load_segmenter(model_path(str(settings.model)))
    if settings.atlases:
        from bidsapp.dataset.atlases import find_atlases
        from bidsapp.models.choice import ModelChoice

        custom = ModelChoice.of(settings.model).custom
        find_atlases(settings.atlases, custom.name if custom else None)
    if settings.use_plugin:
        from bidsapp.execution.plugin_file import check_work_dir, read_plugin_file

        if read_plugin_file(settings.use_plugin).scheduler:
            return check_work_dir(settings.work_dir)  # the GPUs are on other nodes
    if settings.device not in ("auto", "cpu"):
        from bidsapp.models.gpu_check import gpus_named

        gpus_named(settings.device)


def _announce(
    settings: Settings, found: Found, templates: list[Template], terminal: Terminal
) -> None:
    subjects = len({scan.subject for scan in found.scans})
    kinds = [" + ".join(listing.files) for listing in found.scans.values()]
    counts = ", ".join(f"{kinds.count(kind)} {kind}" for kind in sorted(set(kinds)))
    spaces = ", ".join(["native", *(str(template.space) for template in templates)])
    terminal.say(f"anatseg {__version__}: {settings.bids_dir}", "bold")
    terminal.say(f"Found {subjects} subject{'s' * (subjects != 1)} ({counts}). Spaces: {spaces}.")
    for line in passed_over(settings, found):
        terminal.say(line)
    for notice in found.notices:
        terminal.say(notice, "yellow")


def _plan(
    settings: Settings, sets: dict[ScanId, Listings], templates: list[Template], outcomes: Outcomes
) -> Iterator[tuple[Scan, bool]]:
    """Each scan that is not refused, and whether it needs work. The others are settled here."""
    ages, output_dir = Ages(settings.bids_dir), settings.output_dir
    subjects_dir = settings.fs_subjects_dir
    for scan_id, listings in sets.items():
        try:
            if not settings.dry_run:
                outcomes.say_moved(scan_id, finish_interrupted(output_dir, scan_id))
            if subjects_dir and not settings.dry_run:
                outcomes.say_moved(scan_id, finish_subject(subjects_dir, scan_id))
            scan = plan_set(settings, scan_id, listings, ages, templates)
            why = why_redone(output_dir, scan_id, scan.basis, bool(scan.sessions))
            if subjects_dir and why is None:
                why = why_rewritten(subjects_dir, scan_id, fingerprint(scan.basis))
            if settings.dry_run:
                preview(scan, settings.model, why, outcomes.terminal)
            elif why is None:
                outcomes.finished(scan_id, how="up to date")
            elif why:
                outcomes.terminal.say(f"{scan_id}: to be done again, as {why}.")
        except DataError as error:
            outcomes.failed(scan_id, error)
        else:
            yield scan, why is not None


@contextmanager
def _work_folder(settings: Settings) -> Iterator[Path]:
    if settings.work_dir:
        yield settings.work_dir
        return
    folder = Path(tempfile.mkdtemp(prefix="anatseg-"))
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _process(scans: list[Scan], templates: list[Template], outcomes: Outcomes) -> None:
    from bidsapp.workflows.cohort import run_scans

    settings = outcomes.settings
    with (
        _work_folder(settings) as work,
        logging_to(settings.output_dir / "logs", settings.verbose) as log,
    ):
        try:
            run_scans(scans, settings, templates, work, outcomes, log)
        finally:
            outcomes.terminal.close()


def _rewrite_reports(settings: Settings, terminal: Terminal) -> int:
    subjects = sorted({scan.subject for scan in selected_scans(settings)})
    if not subjects:
        raise NoScansError(f"{settings.output_dir} has no results to report on")
    for subject in subjects:
        done = subject if settings.dry_run else write_subject_report(settings.output_dir, subject)
        terminal.say(f"Report: {done}")
    if not settings.dry_run:
        list_subjects(settings.output_dir, subjects)
    return 0


def run_participants(settings: Settings, originals: Mapping[Path, Path] | None = None) -> int:
    """`originals` are the user's own files, by the dataset's copies of them."""
    terminal = Terminal()
    found = discover(settings)
    check_output_folder(settings.output_dir, settings.bids_dir)
    if settings.reports_only:
        return _rewrite_reports(settings, terminal)
    templates, notice = find_templates(settings.output_spaces)
    check_choices(settings)
    sets = sets_of(settings, found.scans)
    for scan_id, listings in sets.items():
        if [*listings] != [scan_id]:
            require_replaceable(settings.output_dir, scan_id, listings)
    if settings.fs_subjects_dir:
        check_subjects_dir(settings.fs_subjects_dir, settings.output_dir, settings.bids_dir)
        require_ours(settings.fs_subjects_dir / str(scan_id) for scan_id in sets)
    if not settings.dry_run:
        for folder in filter(None, (settings.work_dir, settings.fs_subjects_dir)):
            make_writable_folder(folder)
        describe_output(settings.output_dir, settings.bids_dir)

    _announce(settings, found, templates, terminal)
    if notice:
        terminal.say(notice, "yellow")
    outcomes = Outcomes(settings, terminal, len(sets) + len(found.unreadable), originals or {})
    for scan_id, unreadable in found.unreadable.items():
        outcomes.failed(scan_id, unreadable)
    planned = [*_plan(settings, sets, templates, outcomes)]
    if planned and all(NO_MASK in scan.remarks for scan, _ in planned):
        terminal.say("--derivatives holds no brain mask or corrected labels for these scans.")
    if not settings.dry_run:
        if planned and settings.write_graph:
            from bidsapp.workflows.graph import write_graph

            terminal.say(f"Graph: {write_graph(planned[0][0], settings, templates)}")
        if pending := [scan for scan, is_pending in planned if is_pending]:
            _process(pending, templates, outcomes)
        outcomes.summarise()
        if settings.surfaces and outcomes.flags:
            for line in fmriprep_advice(settings, found.scans, templates):
                terminal.say(line)
    return outcomes.exit_code
