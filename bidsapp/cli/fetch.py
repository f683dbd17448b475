"""anatseg-fetch: fill the TemplateFlow cache."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from bidsapp import __version__
from bidsapp.cli.exits import exit_code_of
from bidsapp.dataset.templates import DEFAULT_SPACE
from bidsapp.outputs.spaces import parse_densities, parse_spaces

SERVER = "https://templateflow.s3.amazonaws.com"


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="anatseg-fetch",
        description="Download templates and atlases into the cache $TEMPLATEFLOW_HOME.",
    )
    parser.add_argument(
        "spaces",
        nargs="*",
        metavar="SPACE",
        help=f"NAME[:cohort-N][:res-N], or an atlas (default: {DEFAULT_SPACE} at 1 and 2 mm)",
    )
    parser.add_argument(
        "--atlas",
        nargs="+",
        action="extend",
        default=[],
        help="an atlas of fsaverage, such as Desikan2006 or Schaefer2018:seg-7n:scale-400",
    )
    parser.add_argument("--server", default=SERVER, help="the address of TemplateFlow or a mirror")
    parser.add_argument("--version", action="version", version=f"anatseg {__version__}")
    return parser


def _fetch(args: argparse.Namespace) -> int:
    from bidsapp.dataset.atlases import is_listed
    from bidsapp.dataset.fetching import fetch, files_of, files_of_atlas, fill_listing

    fill_listing()
    words = args.spaces if args.spaces or args.atlas else [DEFAULT_SPACE, f"{DEFAULT_SPACE}:res-2"]
    paths: list[Path] = []
    for word in (*(word for text in words for word in text.split()), *args.atlas):
        if word in args.atlas or is_listed(word):
            paths += files_of_atlas(word)
        elif spaces := parse_spaces([word]):
            paths += (path for space in spaces for path in files_of(space))
        else:
            parse_densities([word])
            print(f"{word} needs no download")
    for path in dict.fromkeys(paths):
        print(f"{'fetched' if fetch(path, args.server) else 'cached '} {path}", flush=True)
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    args = build_parser().parse_args(argv)
    return exit_code_of("anatseg-fetch", lambda: _fetch(args))
