import shlex
from pathlib import Path

import pytest

from bidsapp.cli.handing_over import fmriprep_advice
from bidsapp.outputs.names import ScanId
from bidsapp.settings import Settings

A, B, OTHER = ScanId("01", "A"), ScanId("01", "B"), ScanId("02", "B")
REFERENCE = "--subject-anatomical-reference"


@pytest.mark.parametrize(
    ("reference", "scans", "expected"),
    [
        ("unbiased", [ScanId("01")], []),
        ("sessionwise", [A, OTHER], []),
        ("sessionwise", [A, B, OTHER], [REFERENCE, "sessionwise"]),
        ("first-lex", [A], ["--no-track-sessions"]),
        ("unbiased", [A, B], [REFERENCE, "unbiased", "--no-track-sessions"]),
    ],
)
def test_the_flags_fit_the_sessions_and_survive_a_shell(reference, scans, expected):
    settings = Settings(Path(), Path("/it's $out"), surfaces=True, reference=reference)
    flags, warning, spaces = fmriprep_advice(settings, scans, [])
    assert shlex.split(flags)[2:] == [
        "--derivatives",
        "anatseg=/it's $out",
        "--fs-no-reconall",
        *expected,
    ]
    assert ("mixes these surfaces" in warning, "add MNI152NLin2009cAsym to" in spaces) == (
        True,
        True,
    )
