"""docs/tutorial.md, block by block."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.heads import ROOT, rows_of


@pytest.mark.slow
def test_the_tutorial_finds_the_loss_that_was_put_in(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ANATSEG", str(ROOT))
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    text, names, runs = (ROOT / "docs/tutorial.md").read_text(), {}, []
    for language, code in re.findall(r"```(sh|python)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(code, names)
        elif printed := subprocess.check_output(["sh", "-ec", code], text=True):
            runs.append((printed, rows_of(tmp_path / "results/group_qc.tsv")))
    (_, before), (printed, after) = runs
    assert [row["status"] for row in before] == ["ok"] * 3 + ["flagged"] + ["ok"] * 2
    assert "differ greatly (Hippocampus)" in before[3]["flags"]
    assert "differ greatly" not in after[3]["flags"]
    assert "lesion" in after[3]["flags"]
    assert printed.count("up to date") == 5
    assert [float(row["corrected_mm3"]) > 0 for row in after] == [n == 3 for n in range(6)]
    assert names["percent_a_year"] == pytest.approx(-0.3, abs=0.05)
    assert (tmp_path / "hippocampi.png").read_bytes().startswith(b"\x89PNG")
