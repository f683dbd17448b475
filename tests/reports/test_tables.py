"""The cohort's tables as a statistics program takes them."""

import json

import pandas as pd
import pytest

from bidsapp.cli.group import run_group
from bidsapp.settings import Settings
from tests.heads import dataset, rows_of
from tests.pages import RECORD, add_result

NAMES = ["sub-007", "sub-2_ses-a", "sub-2_ses-b"]


def tables(tmp_path, files, **record):
    out = tmp_path / "out"
    for name in NAMES:
        add_result(out, name, **record)
    bids = dataset(tmp_path / "bids", {f"{name}_T1w.nii": "" for name in NAMES} | files)
    assert run_group(Settings(bids, out)) == 0
    return [out / f"group_{name}.tsv" for name in ("volumes", "cortex", "qc")]


def column(path, name):
    return [row[name] for row in rows_of(path)]


def test_every_table_has_the_datasets_columns_as_they_were_written(tmp_path):
    participants = (
        "participant_id;Sex;code;z;APOE;remark;status;brain;age;participants_status\n"
        '7;F;0012;-1.5;+/-;"=SUM(A1) ""é""";patient;large;30;x\n'
        "sub-2;M;1e3;+2;-;;control;small;40;y\n"
    )
    files = {
        "participants.tsv": participants.encode("utf-16"),
        "participants.json": '{"sex": {"Description": "Sex at birth", "Levels": {"F": "female"}}}',
        "sub-2/sub-2_sessions.tsv": "session_id\tage\tscanner\nses-a\t41\tTrio\nses-b\t43.5\tn/a\n",
    }
    for path in tables(tmp_path, files):
        found = {name: column(path, name) for name in rows_of(path)[0]}
        assert [*found][-11:] == [
            *("Sex", "code", "z", "APOE", "remark", "participants_participants_status"),
            *("participants_brain", "participants_age", "participants_status", "age", "scanner"),
        ]
        assert found["status"] == ["ok"] * 3
        assert found["participants_participants_status"] == ["patient", "control", "control"]
        assert (found["code"], found["APOE"]) == (["0012", "1e3", "1e3"], ["+/-", "-", "-"])
        assert found["remark"] == ['\'=SUM(A1) "é"', "n/a", "n/a"]
        assert (found["age"], found["participants_age"]) == (
            ["30", "41", "43.5"],
            ["30", "40", "40"],
        )
        assert found["scanner"] == ["n/a", "Trio", "n/a"]
        assert pd.read_csv(path, sep="\t")["z"].tolist() == [-1.5, 2, 2]
        dictionary = json.loads(path.with_suffix(".json").read_text())
        assert [*dictionary] == [*found]
        assert all(entry["Description"] for entry in dictionary.values())
        assert dictionary["Sex"] == {"Description": "Sex at birth", "Levels": {"F": "female"}}
    assert (
        float(column(tmp_path / "out/group_volumes.tsv", "brain")[0]) == RECORD["volumes"]["brain"]
    )


def test_the_age_that_was_used_and_the_voxels_are_the_runs_own(tmp_path):
    files = {"participants.tsv": "participant_id\tage\nsub-007\t50\n"}
    path, *_ = tables(tmp_path, files, voxel_mm=[1, 1, 8], age_used_months=6.5)
    names = "voxel_mm", "voxel_longest_mm", "age_used_months", "age", "corrected_mm3"
    assert [rows_of(path)[0][name] for name in names] == ["2", "8", "6.5", "50", "0"]


@pytest.mark.parametrize(
    ("table", "sites", "line"),
    [
        ("participant_id\tsite\n7\tA\n7\tB\n2\tC\n", ["n/a", "C", "C"], "sub-007 differ in site"),
        ("participant_id\tsession\tsite\n2\ta\tA\n2\tb\tB\n", ["n/a", "A", "B"], ""),
        ("participant_id\tsite\n7\tKöln\n".encode("cp1252"), ["K\ufffdln", "n/a", "n/a"], "UTF-8"),
        ("name\tsite\n7\tA\n", [None] * 3, "no header with a participant_id column"),
    ],
)
def test_a_table_that_is_unclear_gets_a_line_and_no_guess(tmp_path, capsys, table, sites, line):
    path, *_ = tables(tmp_path, {"participants.tsv": table})
    assert [row.get("site") for row in rows_of(path)] == sites
    printed = capsys.readouterr().out
    assert ("no row for sub-007." in printed) == (not line)
    said = [text for text in printed.splitlines() if "participants.tsv" in text]
    assert [line in text for text in said] == [True] * bool(line)
