"""Everything that one run of the command was asked to do. Each setting is also its flag."""

from collections.abc import Iterable
from copy import copy
from functools import partial
from pathlib import Path
from typing import Any, Literal, Self

from bidsapp.arguments import absolute, device_name, folder, gigabytes, not_negative, positive_int
from bidsapp.options import Option, Options
from bidsapp.outputs.spaces import parse_densities

ReferenceMode = Literal["sessionwise", "first-lex", "unbiased"]
Words = tuple[str, ...]
GROUPS = CHOOSING, _, RESOURCES, OTHER = "choosing scans", "processing", "resources", "other"
_switch = partial(Option[bool], False, group=OTHER)


class Settings(Options):
    """Paths are absolute; labels have no `sub-` or `ses-`."""

    bids_dir: Path
    output_dir: Path
    participants = Option[Words](
        (),
        "subjects, with or without sub- (default: all)",
        "--participant-label",
        "--participant_label",
        group=CHOOSING,
        metavar="LABEL",
    )
    sessions = Option[Words](
        (),
        "sessions, with or without ses- (default: all)",
        "--session-label",
        "--session_label",
        group=CHOOSING,
        metavar="LABEL",
    )
    filter_file = Option[Path | None](
        None,
        "fMRIPrep's JSON, with t1w, t2w and flair",
        "--bids-filter-file",
        group=CHOOSING,
        type=Path,
        metavar="FILE",
    )
    reference = Option[ReferenceMode](
        "sessionwise",
        "a set for each session (the default), or one for the subject: from its first session, "
        "or from the average of all",
        "--subject-anatomical-reference",
        group=CHOOSING,
    )
    ignore = Option[Words]((), "leave out", group=CHOOSING, type=str.lower)
    skip_bids_validation = _switch(
        "accept file names that the BIDS rules do not",
        "--skip-bids-validation",
        "--skip_bids_validation",
        group=CHOOSING,
    )
    output_spaces = Option[Words](
        (),
        "NAME[:cohort-N][:res-N], fsnative or fsaverage[:den-N]; anat alone skips normalisation "
        "(default: MNI152NLin2009cAsym if it is cached, else MNI152NLin2009aSym)",
        metavar="SPACE",
    )
    fs_subjects_dir = Option[Path | None](
        None,
        "also write each set in FreeSurfer's layout there; implies --surfaces",
        type=absolute,
        metavar="DIR",
    )
    age_months = Option[float | None](
        None, "overrides the dataset's ages", type=not_negative, metavar="N"
    )
    derivatives = Option[tuple[Path, ...]](
        (),
        "folders of corrected structures and brain masks to use instead of anatseg's, and of "
        "lesion masks",
        "--derivatives",
        "-d",
        type=folder,
        metavar="DIR",
    )
    device = Option[str](
        "auto", "auto, cpu, cuda, cuda:N or mps", group=RESOURCES, type=device_name
    )
    nprocs = Option[int](
        1,
        "cores in all (default: those that this job may use)",
        "--nprocs",
        "--n_cpus",
        "--n-cpus",
        "--nthreads",
        group=RESOURCES,
        type=positive_int,
        metavar="N",
    )
    omp_nthreads = Option[int | None](
        None, "cores for one step", group=RESOURCES, type=positive_int, metavar="N"
    )
    mem_gb = Option[float](
        8.0,
        "memory in all (default: nine tenths of what this job may use)",
        "--mem-gb",
        "--mem_gb",
        group=RESOURCES,
        type=gigabytes,
        metavar="GB",
    )
    work_dir = Option[Path | None](
        None,
        "keep intermediate results here",
        "-w",
        "--work-dir",
        group=RESOURCES,
        type=absolute,
        metavar="DIR",
    )
    use_plugin = Option[Path | None](
        None,
        "a Nipype plugin file, for Slurm and others",
        group=RESOURCES,
        type=Path,
        metavar="FILE",
    )
    dry_run = _switch("show what would be done and why, and write nothing")
    list_subjects = _switch(
        "print the subjects that the participant level would work on, one to a line"
    )
    reports_only = _switch("write the reports again from the outputs")
    write_graph = _switch("draw the workflow in OUTPUT_DIR/logs")
    notrack = _switch("has no effect: anatseg never tracks")
    verbose = Option[int](
        0, "show Nipype's log; twice for more", "-v", "--verbose", group=OTHER, action="count"
    )

    def __init__(self, bids_dir: Path, output_dir: Path, **given: Any) -> None:
        ignored = {name: False for name in given.get("ignore", ()) if name in self.declared()}
        implied = {"surfaces": True} if given.get("fs_subjects_dir") else {}
        densities = parse_densities(given.get("output_spaces", ()))
        super().__init__(densities, **given | ignored | implied)
        vars(self).update(bids_dir=bids_dir, output_dir=output_dir)

    @property
    def joins_sessions(self) -> bool:
        return self.reference != "sessionwise"

    def choosing(self, subjects: Iterable[str]) -> Self:
        chosen = copy(self)
        vars(chosen)["participants"] = tuple(subjects)
        return chosen

    def selects(self, subject: str, session: str) -> bool:
        subjects, sessions = self.participants or [subject], self.sessions or [session]
        return subject in subjects and session in sessions
