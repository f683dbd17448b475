"""The arguments of `anatseg`. Nothing heavy is imported here, so that --help is quick."""

import argparse
import sys
from collections.abc import Collection, Sequence
from typing import Any, NoReturn, get_origin

from bidsapp import __version__
from bidsapp.arguments import FOR_LOOSE_FILES, LOOSE_IMAGE, absolute, megabytes
from bidsapp.contrasts import SECONDARY
from bidsapp.errors import UsageError
from bidsapp.execution.resources import available_cpus, available_memory_gb
from bidsapp.options import Option
from bidsapp.settings import GROUPS, RESOURCES, Settings


def _kind(option: Option[Any]) -> dict[str, Any]:
    if option.type is bool:
        return {"action": "store_true"}
    if get_origin(option.type) is tuple:
        return {"nargs": "+", "action": "extend"}
    return {"choices": option.choices} if option.choices else {}


class _Parser(argparse.ArgumentParser):
    #: Added to any complaint.
    hint = ""

    def error(self, message: str) -> NoReturn:
        super().error(message + self.hint)


def add_options(parser: argparse.ArgumentParser, without: Collection[str] = ()) -> None:
    groups = {title: parser.add_argument_group(title) for title in GROUPS}
    ignorable = {contrast.lower(): f"the {contrast}" for contrast in SECONDARY}
    actions = {}
    for name, option in Settings.declared().items():
        if option.default is True:
            ignorable[name] = option.help
        elif name not in without:
            flags = option.flags or [f"--{name.replace('_', '-')}"]
            parsing = {"dest": name, "help": option.help, **_kind(option), **option.parsing}
            actions[name] = groups[option.group].add_argument(*flags, **parsing)
    actions["ignore"].choices = tuple(ignorable)
    actions["ignore"].help = f"leave out {', or '.join(ignorable.values())}"
    units = "--mem-gb in fMRIPrep's units: 16000 or 16G"
    groups[RESOURCES].add_argument(
        "--mem", "--mem-mb", "--mem_mb", type=megabytes, metavar="SIZE", help=units
    )
    parser.add_argument("--version", action="version", version=f"anatseg {__version__}")


def build_parser() -> _Parser:
    parser = _Parser(
        prog="anatseg",
        usage="%(prog)s BIDS_DIR OUTPUT_DIR {participant,group} [options]",
        description="Brain extraction, segmentation and normalisation of T1w and T2w scans.",
        epilog=FOR_LOOSE_FILES,
        argument_default=argparse.SUPPRESS,
    )
    parser.add_argument("bids_dir", type=absolute, help="the BIDS dataset")
    parser.add_argument("output_dir", type=absolute, help="where derivatives and reports go")
    levels = "participant processes scans; group then summarises them"
    parser.add_argument("analysis_level", choices=("participant", "group"), help=levels)
    add_options(parser)
    return parser


def _labels(words: Sequence[str], prefix: str) -> tuple[str, ...]:
    parts = (part for word in words for part in word.replace(",", " ").split() or [""])
    return tuple(part.rstrip("/").removeprefix(prefix) for part in parts)


def given_to(parser: argparse.ArgumentParser, argv: Sequence[str] | None) -> dict[str, Any]:
    parsed = vars(parser.parse_args(argv))
    return {name: tuple(v) if isinstance(v, list) else v for name, v in parsed.items()}


def settings_of(parser: argparse.ArgumentParser, given: dict[str, Any]) -> Settings:
    for name, prefix in (("participants", "sub-"), ("sessions", "ses-")):
        given[name] = _labels(given.get(name, ()), prefix)
        if "" in given[name]:
            parser.error("a participant or session label is empty")
    limits = [given.pop(name) for name in ("mem_gb", "mem") if name in given]
    machine: dict[str, Any] = {
        "nprocs": available_cpus(),
        "mem_gb": min(limits or [0.9 * available_memory_gb()]),
    }
    try:
        return Settings(**machine | given)
    except UsageError as error:
        parser.error(str(error))


def parse(argv: Sequence[str] | None) -> tuple[str, Settings]:
    """The analysis level and the settings."""
    parser, words = build_parser(), sys.argv[1:] if argv is None else argv
    if any(word == "-o" or LOOSE_IMAGE.search(word) for word in words):
        parser.hint = f"; {FOR_LOOSE_FILES}"
    given = given_to(parser, words)
    return str(given.pop("analysis_level")), settings_of(parser, given)
