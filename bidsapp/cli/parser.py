"""The arguments of `anatseg`. Nothing heavy is imported here, so that --help is quick."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import get_args

from bidsapp import __version__
from bidsapp.cli.arguments import device_name, gigabytes, megabytes, not_negative, positive_int
from bidsapp.execution.resources import available_cpus, available_memory_gb
from bidsapp.settings import ReferenceMode, Settings


def _add_selection(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("choosing scans").add_argument
    add(
        "--participant-label",
        "--participant_label",
        nargs="+",
        action="extend",
        metavar="LABEL",
        help="subjects, with or without sub- (default: all)",
    )
    add(
        "--session-label",
        "--session_label",
        nargs="+",
        action="extend",
        metavar="LABEL",
        help="sessions, with or without ses- (default: all)",
    )
    add("--bids-filter-file", type=Path, metavar="FILE", help="fMRIPrep's JSON, with t1w and t2w")
    add(
        "--subject-anatomical-reference",
        choices=get_args(ReferenceMode),
        default="sessionwise",
        help="a set for each session (the default), or one for the subject: from its first "
        "session, or from the average of all",
    )
    add(
        "--ignore",
        nargs="+",
        action="extend",
        type=str.lower,
        choices=("t2w", "cortex"),
        help="leave out the T2w, or the parcels and their thickness",
    )
    add(
        "--skip-bids-validation",
        "--skip_bids_validation",
        action="store_true",
        help="accept file names that the BIDS rules do not",
    )


def _add_processing(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("processing").add_argument
    add(
        "--output-spaces",
        nargs="+",
        action="extend",
        metavar="SPACE",
        help="NAME[:cohort-N][:res-N]; anat alone skips normalisation "
        "(default: MNI152NLin2009cAsym if it is cached, else MNI152NLin2009aSym)",
    )
    add("--model", default="auto", help="auto (by age), adult, infant, or the path of a model file")
    add("--age-months", type=not_negative, metavar="N", help="overrides the dataset's ages")
    add(
        "--skull-strip-mode",
        choices=("auto", "force", "skip"),
        default="auto",
        help="auto detects scans that are stripped already",
    )
    add(
        "--derivatives",
        "-d",
        type=lambda text: Path(text if Path(text).exists() else text.split("=", 1)[-1]),
        nargs="+",
        action="extend",
        metavar="DIR",
        help="folders of brain masks to use instead of anatseg's, and of lesion masks",
    )


def _add_resources(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("resources").add_argument
    add("--device", type=device_name, default="auto", help="auto, cpu, cuda, cuda:N or mps")
    add(
        "--nprocs",
        "--n_cpus",
        "--n-cpus",
        "--nthreads",
        type=positive_int,
        metavar="N",
        help="cores in all (default: those that this job may use)",
    )
    add("--omp-nthreads", type=positive_int, metavar="N", help="cores for one step")
    add(
        "--mem-gb",
        "--mem_gb",
        type=gigabytes,
        metavar="GB",
        help="memory in all (default: nine tenths of what this job may use)",
    )
    add(
        "--mem",
        "--mem-mb",
        "--mem_mb",
        type=megabytes,
        metavar="SIZE",
        help="the same in fMRIPrep's units: 16000 or 16G",
    )
    add("-w", "--work-dir", type=Path, metavar="DIR", help="keep intermediate results here")
    add(
        "--use-plugin", type=Path, metavar="FILE", help="a Nipype plugin file, for Slurm and others"
    )


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="anatseg",
        usage="%(prog)s BIDS_DIR OUTPUT_DIR {participant,group} [options]",
        description="Brain extraction, segmentation and normalisation of T1w and T2w scans.",
    )
    parser.add_argument("bids_dir", type=Path, help="the BIDS dataset")
    parser.add_argument("output_dir", type=Path, help="where derivatives and reports go")
    parser.add_argument(
        "analysis_level",
        choices=("participant", "group"),
        help="participant processes scans; group then summarises them",
    )
    _add_selection(parser)
    _add_processing(parser)
    _add_resources(parser)
    add = parser.add_argument_group("other").add_argument
    add("--dry-run", action="store_true", help="show what would be done, and write nothing")
    add(
        "--list-subjects",
        action="store_true",
        help="print the subjects that the participant level would work on, one to a line",
    )
    add("--reports-only", action="store_true", help="write the reports again from the outputs")
    add("--write-graph", action="store_true", help="draw the workflow in OUTPUT_DIR/logs")
    add("--notrack", action="store_true", help="has no effect: anatseg never tracks")
    add("-v", "--verbose", action="count", default=0, help="show Nipype's log; twice for more")
    add("--version", action="version", version=f"anatseg {__version__}")
    return parser


def _labels(words: list[str] | None, prefix: str) -> tuple[str, ...]:
    parts = (part for word in words or () for part in word.replace(",", " ").split() or [""])
    return tuple(part.rstrip("/").removeprefix(prefix) for part in parts)


def parse(argv: Sequence[str] | None) -> tuple[str, Settings]:
    """The analysis level and the settings."""
    parser = build_parser()
    args = parser.parse_args(argv)
    if "" in _labels(args.participant_label, "sub-") + _labels(args.session_label, "ses-"):
        parser.error("a participant or session label is empty")
    for folder in args.derivatives or ():
        if not folder.is_dir():
            parser.error(f"--derivatives {folder}: no such folder")
    return args.analysis_level, Settings(
        bids_dir=args.bids_dir.absolute(),
        output_dir=args.output_dir.absolute(),
        participants=_labels(args.participant_label, "sub-"),
        sessions=_labels(args.session_label, "ses-"),
        filter_file=args.bids_filter_file,
        reference=args.subject_anatomical_reference,
        ignore=tuple(args.ignore or ()),
        validate_names=not args.skip_bids_validation,
        output_spaces=args.output_spaces and tuple(args.output_spaces),
        model=args.model,
        age_months=args.age_months,
        skull_strip_mode=args.skull_strip_mode,
        derivatives=tuple(folder.absolute() for folder in args.derivatives or ()),
        device=args.device,
        nprocs=args.nprocs or max(available_cpus(), 1),
        omp_nthreads=args.omp_nthreads,
        mem_gb=min(filter(None, (args.mem_gb, args.mem)), default=0) or 0.9 * available_memory_gb(),
        work_dir=args.work_dir and args.work_dir.absolute(),
        plugin_file=args.use_plugin,
        dry_run=args.dry_run,
        list_subjects=args.list_subjects,
        reports_only=args.reports_only,
        write_graph=args.write_graph,
        verbosity=args.verbose,
    )
