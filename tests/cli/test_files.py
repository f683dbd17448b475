"""anatseg-files: which file becomes which subject, and that it gives what anatseg does."""

import json
import os
import shutil

import nibabel as nb
import numpy as np
import pytest

from bidsapp.cli.loose import run_files
from bidsapp.errors import AnatsegError
from bidsapp.outputs import names
from bidsapp.settings import Settings
from tests.heads import DEMO_HEAD, ROOT, head, read, rows_of, run, save


def subjects(tmp_path, *scans, table=None, **options):
    """The files are no images, so every subject is refused at once."""
    out = tmp_path / "out"
    settings = Settings(out / names.STAGED, out, output_spaces=("anat",), **options)
    assert run_files([tmp_path / scan for scan in scans], table, settings) == 65
    rows = rows_of(out / "files.tsv")
    return {row["file"].removeprefix(f"{tmp_path}/"): row["participant_id"][4:] for row in rows}


def files(tmp_path, *paths):
    for path in paths:
        save(os.fsencode(path), tmp_path / path)


def test_any_name_becomes_a_label_that_no_later_file_changes(tmp_path, capsys):
    first = {
        "in/Zoë  M.nii.gz": "ZoeM",
        "in/a/mri/T1.mgz": "amriT1",
        "in/b/mri/T1.mgz": "bmriT1",
        "in/sub-07_T1w.NII": "07",
        "in/頭.nii": "scan",
    }
    files(tmp_path, *first, "in/x_FLAIR.nii", "in/._a.nii", "in/notes.txt")
    assert subjects(tmp_path, "in", "in/a/../Zoë  M.nii.gz") == first
    printed = capsys.readouterr()
    assert "x_FLAIR.nii" in printed.out
    assert f"sub-07: {tmp_path}/in/sub-07_T1w.NII: not a NIfTI" in printed.err
    later = {"in/0/zoem.nii": "in0zoem", "in/7.nii": "in7", "in/caf\udce9.nii": "caf"}
    files(tmp_path, *later)
    later["in/caf?.nii"] = later.pop("in/caf\udce9.nii")
    assert subjects(tmp_path, "in") == subjects(tmp_path, "in/7.nii") == first | later
    assert len(rows_of(tmp_path / "out/group_qc.tsv")) == 8
    assert all((tmp_path / path).read_text() == path for path in first)


def test_a_file_that_moves_keeps_its_subject_and_a_copy_is_named(tmp_path, capsys):
    files(tmp_path, "in/a.nii", "in/b.nii")
    subjects(tmp_path, "in")
    for old, new in ("ax", "ba", "xb"):
        (tmp_path / f"in/{old}.nii").rename(tmp_path / f"in/{new}.nii")
    assert subjects(tmp_path, "in") == {"in/b.nii": "a", "in/a.nii": "b"}
    (tmp_path / "in").rename(tmp_path / "moved")
    assert subjects(tmp_path, "moved") == {"moved/b.nii": "a", "moved/a.nii": "b"}
    shutil.copy(tmp_path / "moved/b.nii", tmp_path / "c.nii")
    save("converted again", tmp_path / "moved/a.nii")
    assert subjects(tmp_path, "moved", "c.nii") == {
        "moved/b.nii": "a",
        "moved/a.nii": "b",
        "c.nii": "c",
    }
    assert "copies of one scan: sub-a, sub-c." in capsys.readouterr().out
    assert (
        tmp_path / "out/sourcedata/scans/sub-b/anat/sub-b_T1w.nii"
    ).read_text() == "converted again"


def test_covariates_find_their_files(tmp_path, capsys):
    files(tmp_path, "in/a/T1.nii", "in/b/T1.nii", "in/Zoe\u0308.nii.gz")
    text = "File;participant_id;site\na\\T1.nii;p1;007\nZoë;p3;-2\ngone.nii;p4;x\n"
    subjects(tmp_path, "in", table=save(text, tmp_path / "people.csv"))
    rows = rows_of(tmp_path / "out/group_volumes.tsv")
    assert [(r["participant_id"], r["given_participant_id"], r["site"]) for r in rows] == [
        *(("sub-Zoe", "p3", "-2"), ("sub-aT1", "p1", "007"), ("sub-bT1", "n/a", "n/a"))
    ]
    printed = capsys.readouterr().out
    assert "no scans: 'gone.nii'" in printed
    assert f"no row for: {tmp_path}/in/b/T1.nii" in printed


@pytest.mark.parametrize(
    ("scan", "more", "cause"),
    [
        ("none.nii", {}, "no such file"),
        ("in/a.dcm", {"in/a.dcm": ""}, "not a .nii"),
        ("dicom", {"dicom/a.dcm": ""}, "dcm2niix"),
        ("out", {"out/a.nii": ""}, "would mix"),
        ("in", {"people.csv": "file\nT1.nii\n"}, "2 scans are named T1.nii"),
        ("in", {"people.csv": "file,age\na/T1,3\na/T1.nii,4\n"}, "two rows that differ"),
        ("in", {"out/sourcedata/files.json": "{"}, "files.json: damaged"),
        ("in", {"out/sourcedata/files.json": '{"format_version": 2}'}, "newer anatseg"),
    ],
)
def test_what_is_wrong_is_said_before_anything_is_written(tmp_path, scan, more, cause):
    files(tmp_path, "in/a/T1.nii", "in/b/T1.nii")
    for name, text in more.items():
        save(text, tmp_path / name)
    before = sorted(tmp_path.rglob("*"))
    with pytest.raises(AnatsegError, match=cause):
        subjects(tmp_path, scan, table=tmp_path / "people.csv" if "people.csv" in more else None)
    assert sorted(tmp_path.rglob("*")) == before


def test_the_results_of_a_bids_dataset_are_not_mixed_with(tmp_path):
    shutil.copytree(ROOT / "tests/stored/format-1/out", tmp_path / "out")
    with pytest.raises(AnatsegError, match="has subjects, but no sourcedata"):
        subjects(tmp_path, DEMO_HEAD)


@pytest.mark.parametrize(("words", "code"), [(["participant"], 16), ([], 2)])
def test_anatseg_names_the_command_for_loose_files(tmp_path, words, code):
    for given in (DEMO_HEAD, *[DEMO_HEAD.parent] * bool(words)):
        process = run(given, tmp_path, *words)
        assert (process.returncode, "run anatseg-files SCAN" in process.stderr) == (code, True)


@pytest.mark.slow
def test_an_mgz_gives_the_results_of_the_same_scan_in_bids(demo, tmp_path):
    save(nb.MGHImage(head().data, head().affine), tmp_path / "my scans/colin.mgz")
    save('{"Manufacturer": "Philips"}', tmp_path / "my scans/colin.json")
    out = tmp_path / "my scans/out"
    for said in ("colin: done", "colin: up to date"):
        process = run(tmp_path / "my scans", "-o", out, name="anatseg-files")
        assert (process.returncode, said in process.stdout) == (0, True), process.stderr
    images = [path.relative_to(demo.output) for path in demo.output.glob("sub-*/anat/*.nii.gz")]
    assert all(
        np.array_equal(read(out / name).data, read(demo.output / name).data) for name in images
    )
    assert rows_of(out / "group_volumes.tsv")[0]["status"] == "flagged"  # for its size
    record = json.loads((out / "sub-colin/figures/sub-colin_record.json").read_text())
    assert record["summary"]["Manufacturer"] == "Philips"
