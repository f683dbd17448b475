"""anatseg-fetch: fill the TemplateFlow cache."""

import argparse
from collections.abc import Sequence

from bidsapp import __version__
from bidsapp.cli.exits import exit_code_of
from bidsapp.dataset.templates import DEFAULT_SPACE
from bidsapp.outputs.spaces import parse_spaces

SERVER = "https://templateflow.s3.amazonaws.com"


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="anatseg-fetch",
        description="Download templates into the TemplateFlow cache ($TEMPLATEFLOW_HOME).",
    )
    parser.add_argument(
        "spaces",
        nargs="*",
        metavar="SPACE",
        default=[DEFAULT_SPACE, f"{DEFAULT_SPACE}:res-2"],
        help=f"NAME[:cohort-N][:res-N] (default: {DEFAULT_SPACE} at 1 and 2 mm)",
    )
    parser.add_argument("--server", default=SERVER, help="the address of TemplateFlow or a mirror")
    parser.add_argument("--version", action="version", version=f"anatseg {__version__}")
    return parser


def _fetch(args: argparse.Namespace) -> int:
    from bidsapp.dataset.fetching import fetch, files_of

    paths = [path for space in parse_spaces(args.spaces) for path in files_of(space)]
    for path in dict.fromkeys(paths):
        print(f"{'fetched' if fetch(path, args.server) else 'cached '} {path}", flush=True)
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    args = build_parser().parse_args(argv)
    return exit_code_of("anatseg-fetch", lambda: _fetch(args))
