"""Argument types that several commands share."""

import argparse
import math
import re
from pathlib import Path

DEVICE_NAMES = r"auto|(cpu|mps)(:0)?|cuda(:(0|[1-9]\d?))?"
LOOSE_IMAGE = re.compile(r"(?i)\.(nii(\.gz)?|mgz|mgh)$")
FOR_LOOSE_FILES = "for scans that are not in BIDS, run anatseg-files SCAN... -o OUTPUT_DIR"
_GB_IN = {"k": 1e-6, "m": 1e-3, "": 1e-3, "g": 1.0, "t": 1e3}


def absolute(text: str) -> Path:
    return Path(text).absolute()


def folder(text: str) -> Path:
    """A folder that exists, given as DIR or in fMRIPrep's form NAME=DIR."""
    path = absolute(text if Path(text).exists() else text.split("=", 1)[-1])
    if not path.is_dir():
        raise argparse.ArgumentTypeError(f"{path}: no such folder")
    return path


def device_name(text: str) -> str:
    if not re.fullmatch(DEVICE_NAMES, text):
        raise argparse.ArgumentTypeError(f"{text!r} is not auto, cpu, cuda, cuda:N or mps")
    return text


def positive_int(text: str) -> int:
    if not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


def whole_number(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of 0 or more")
    return int(text)


def not_negative(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of 0 or more")
    return value


def gigabytes(text: str) -> float:
    value = not_negative(re.sub(r"(?i)gb?$", "", text))
    if value < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is under 1 GB")
    return value


def megabytes(text: str) -> float:
    """In GB, from fMRIPrep's units: a plain number is MB."""
    match = re.fullmatch(r"(\d*\.?\d+)\s*([kmgt]?)(i?b)?", text.strip().lower())
    if match is None:
        raise argparse.ArgumentTypeError(f"{text!r} is not a size such as 16000 or 16G")
    value = float(match[1]) * (1e-9 if match[3] and not match[2] else _GB_IN[match[2]])
    if value < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is under 1 GB; a plain number is MB")
    return value
