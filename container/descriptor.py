"""Print the Boutiques descriptor of `anatseg`, made from its argument parser."""

import argparse
import json
from typing import Any

from bidsapp import __version__, arguments
from bidsapp.cli.parser import build_parser

INPUT_FILES = {"bids_dir", "bids_filter_file", "derivatives", "use_plugin"}
NUMBERS = {arguments.positive_int, arguments.not_negative, arguments.gigabytes, int, float}


def _input(action: argparse.Action) -> dict[str, Any]:
    flag = next((flag for flag in action.option_strings if flag.startswith("--")), "")
    name = flag[2:].replace("-", "_") or action.dest
    kind = "Number" if action.type in NUMBERS else "String"
    entry: dict[str, Any] = {
        "id": name,
        "name": name.replace("_", " "),
        "description": action.help,
        "type": "Flag" if action.nargs == 0 else "File" if name in INPUT_FILES else kind,
        "value-key": f"[{name.upper()}]",
        "optional": bool(flag),
    }
    if flag:
        entry["command-line-flag"] = flag
    if action.nargs == "+":
        entry["list"] = True
    if action.choices:
        entry["value-choices"] = list(action.choices)
    if action.type is arguments.positive_int:
        entry |= {"integer": True, "minimum": 1}
    return entry


def descriptor() -> dict[str, Any]:
    parser = build_parser()
    inputs = [
        _input(action) for action in parser._actions if action.dest not in ("help", "version")
    ]
    return {
        "name": "anatseg",
        "tool-version": __version__,
        "schema-version": "0.5",
        "description": parser.description,
        "command-line": " ".join(["anatseg", *(entry["value-key"] for entry in inputs)]),
        "container-image": {"type": "docker", "image": "anatseg", "entrypoint": True},
        "inputs": inputs,
        "output-files": [{"id": "results", "name": "derivatives", "path-template": "[OUTPUT_DIR]"}],
        "error-codes": [
            {"code": 2, "description": "wrong usage"},
            {"code": 16, "description": "not a BIDS dataset"},
            {"code": 18, "description": "the selection matches no scan"},
            {"code": 65, "description": "some subject's data was refused"},
            {"code": 73, "description": "the output or work folder cannot be written"},
        ],
        "tags": {"domain": ["neuroinformatics", "mri"], "application-type": "bids"},
    }


if __name__ == "__main__":
    print(json.dumps(descriptor(), indent=2))
