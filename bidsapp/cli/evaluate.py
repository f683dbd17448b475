"""anatseg-evaluate: score segmentations against references."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from bidsapp import __version__
from bidsapp.cli.exits import exit_code_of
from bidsapp.errors import DataError, NoScansError, UsageError
from bidsapp.evaluation.cases import find_cases, subject_of


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="anatseg-evaluate",
        description="Score label maps against references: two files, or two folders of subjects.",
    )
    add = parser.add_argument
    add("predicted", type=Path, metavar="PREDICTED")
    add("reference", type=Path, metavar="REFERENCE")
    add("--against", type=Path, metavar="OTHER", help="a second method, for a Wilcoxon test")
    add("--map", type=Path, metavar="TSV", help="labels to score: name, predicted, reference")
    for side in ("predicted", "reference"):
        add(f"--{side}-glob", default="*", metavar="PATTERN", help=f"which {side} files to take")
    add(
        "-o",
        "--output-dir",
        type=Path,
        default=Path("evaluation"),
        metavar="DIR",
        help="where the tables and the plot go (default: evaluation)",
    )
    add("--version", action="version", version=f"anatseg {__version__}")
    return parser


def _cases(args: argparse.Namespace, source: Path, side: str) -> dict[str, Path]:
    if not (source.exists() or source.is_symlink()):
        raise UsageError(f"{source}: no such file or folder")
    if source.is_dir() != args.predicted.is_dir():
        raise UsageError(f"{args.predicted} and {source}: give two files or two folders")
    if source.is_dir():
        return find_cases(source, getattr(args, f"{side}_glob"), f"--{side}-glob")
    return {subject_of(args.predicted): source}


def _evaluate(args: argparse.Namespace) -> int:
    sources = list(dict.fromkeys(filter(None, (args.predicted, args.against))))
    predictions = {str(source): _cases(args, source, "predicted") for source in sources}
    references = _cases(args, args.reference, "reference")

    from bidsapp.cli.score_tables import show_scores
    from bidsapp.cli.terminal import Terminal
    from bidsapp.evaluation.codes import read_code_map
    from bidsapp.evaluation.results import write_results
    from bidsapp.evaluation.scores import Scores, score_files

    terminal, code = Terminal(), 0
    code_map = read_code_map(args.map) if args.map else None
    methods: dict[str, dict[str, Scores]] = {}
    for name, cases in predictions.items():
        if not cases.keys() & references.keys():
            raise NoScansError(f"{name} and {args.reference} have no subject in common")
        terminal.name_all(f"Not in {name}", sorted(references.keys() - cases.keys()))
        terminal.name_all("No reference", sorted(cases.keys() - references.keys()))
        for subject in sorted(cases.keys() & references.keys()):
            terminal.say(f"{subject}: {cases[subject].name} against {references[subject].name}")
            try:
                scores = score_files(cases[subject], references[subject], code_map)
                methods.setdefault(name, {})[subject] = scores
            except DataError as error:
                terminal.complain(str(error))
                code = error.exit_code
    if methods:
        show_scores(terminal, methods)
        terminal.say(f"Written: {', '.join(map(str, write_results(args.output_dir, methods)))}")
    return code


def main(argv: Sequence[str] | None = None) -> int:
    args = build_parser().parse_args(argv)
    return exit_code_of("anatseg-evaluate", lambda: _evaluate(args))
