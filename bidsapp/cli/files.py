"""anatseg-files: the participant level and then the group level, for scans that are not in BIDS."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bidsapp.arguments import absolute
from bidsapp.cli.exits import exit_code_of
from bidsapp.cli.main import prepare_process
from bidsapp.cli.parser import add_options, given_to, settings_of
from bidsapp.outputs import names
from bidsapp.settings import Settings

# These choose among a BIDS dataset's files, or work on no scan.
NOT_FOR_FILES = (
    *("participants", "sessions", "filter_file", "reference", "skip_bids_validation"),
    *("list_subjects", "reports_only"),
)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="anatseg-files",
        usage="%(prog)s SCAN... -o OUTPUT_DIR [options]",
        description="anatseg for T1w scans that are not in BIDS. Each file is one subject.",
        argument_default=argparse.SUPPRESS,
    )
    scans = "NIfTI or MGZ files, or folders of them"
    parser.add_argument("scans", nargs="+", type=absolute, metavar="SCAN", help=scans)
    results = "where derivatives, reports and tables go"
    parser.add_argument("-o", "--output-dir", required=True, type=absolute, help=results)
    table = "a table with a column 'file', whose other columns (age, site, group) join the results"
    parser.add_argument("--covariates", type=absolute, metavar="FILE", help=table)
    add_options(parser, NOT_FOR_FILES)
    return parser


def _run(scans: Sequence[Path], table: Path | None, settings: Settings) -> int:
    from bidsapp.cli.loose import run_files

    return run_files(scans, table, settings)


def main(argv: Sequence[str] | None = None) -> int:
    given: dict[str, Any] = given_to(parser := build_parser(), argv)
    scans, table = given.pop("scans"), given.pop("covariates", None)
    settings = settings_of(parser, given | {"bids_dir": given["output_dir"] / names.STAGED})
    prepare_process()
    return exit_code_of("anatseg-files", lambda: _run(scans, table, settings))


if __name__ == "__main__":
    sys.exit(main())
