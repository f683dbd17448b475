"""The arguments of `anatseg`. Nothing heavy is imported here, so that --help is quick."""

import argparse
from collections.abc import Sequence
from typing import Any, get_origin

from bidsapp import __version__
from bidsapp.arguments import absolute, megabytes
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


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="anatseg",
        usage="%(prog)s BIDS_DIR OUTPUT_DIR {participant,group} [options]",
        description="Brain extraction, segmentation and normalisation of T1w and T2w scans.",
        argument_default=argparse.SUPPRESS,
    )
    parser.add_argument("bids_dir", type=absolute, help="the BIDS dataset")
    parser.add_argument("output_dir", type=absolute, help="where derivatives and reports go")
    levels = "participant processes scans; group then summarises them"
    parser.add_argument("analysis_level", choices=("participant", "group"), help=levels)
    groups = {title: parser.add_argument_group(title) for title in GROUPS}
    ignorable = {contrast.lower(): f"the {contrast}" for contrast in SECONDARY}
    actions = {}
    for name, option in Settings.declared().items():
        if option.default is True:
            ignorable[name] = option.help
        else:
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
    return parser


def _labels(words: Sequence[str], prefix: str) -> tuple[str, ...]:
    parts = (part for word in words for part in word.replace(",", " ").split() or [""])
    return tuple(part.rstrip("/").removeprefix(prefix) for part in parts)


def parse(argv: Sequence[str] | None) -> tuple[str, Settings]:
    """The analysis level and the settings."""
    parser = build_parser()
    parsed = vars(parser.parse_args(argv))
    given: dict[str, Any] = {
        name: tuple(v) if isinstance(v, list) else v for name, v in parsed.items()
    }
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
        return str(given.pop("analysis_level")), Settings(**machine | given)
    except UsageError as error:
        parser.error(str(error))
