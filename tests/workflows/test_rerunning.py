"""What later runs, and the group level, make of a finished set."""

import json
import os
import shutil

import pytest

from bidsapp.cli.main import main
from bidsapp.outputs.names import ScanId
from tests.heads import DEMO, DEMO_HEAD, dataset, head, rows_of, save
from tests.pages import RECORD, add_result

SCAN, T1W = ScanId("colin"), DEMO_HEAD.relative_to(DEMO)


@pytest.fixture
def bids(tmp_path):
    return shutil.copytree(DEMO, tmp_path / "bids")


@pytest.fixture
def out(demo, tmp_path):
    return shutil.copytree(demo.output, tmp_path / "out")


@pytest.fixture
def anatseg(bids, tmp_path, capsys, monkeypatch):
    """The exit code, and all that was printed."""
    monkeypatch.setattr("bidsapp.cli.main.limit_threads", lambda count: None)

    def call(*arguments):
        code = main([str(bids), str(tmp_path / "out"), *arguments])
        return code, "".join(capsys.readouterr())

    return call


def flip_a_bit(path):
    """Its size and its date stay."""
    dates, content = path.stat(), bytearray(path.read_bytes())
    content[-20] ^= 1
    os.utime(save(bytes(content), path), ns=(dates.st_atime_ns, dates.st_mtime_ns))


def column(out, name):
    return [row[name] for row in rows_of(out / "group_volumes.tsv")]


def test_a_dry_run_says_why_a_set_would_be_redone(anatseg, bids, out):
    def why(*options):
        return anatseg("participant", "--dry-run", *options)[1].splitlines()[-1].split("; ")[-1]

    assert why() == "up to date"
    assert why("--ignore", "cortex") == "to be done again, as the option cortex has changed"
    assert why("--age-months", "500") == "to be done again, as the age has changed"
    assert "the space MNI152NLin2009aSym is gone" in why("--output-spaces", "anat")
    flip_a_bit(out / SCAN.anat("dseg.nii.gz"))
    (out / SCAN.anat("volumes.tsv")).unlink()
    assert why().endswith("sub-colin_dseg.nii.gz was changed, sub-colin_volumes.tsv is missing")
    flip_a_bit(bids / T1W)
    assert "as sub-colin_T1w.nii.gz has changed" in why()


@pytest.mark.parametrize("name", ["sub-colin.html", "logs/CITATION.md", "logs/review.js"])
def test_a_page_that_cannot_be_written_fails_the_run_until_it_can(anatseg, out, name):
    (out / name).unlink()
    (out / name).mkdir()
    code, said = anatseg("participant")
    assert (code, f"cannot write {out / name}" in said) == (73, True)
    (out / name).rmdir()
    assert anatseg("participant")[0] == anatseg("group")[0] == 0
    assert column(out, "status") == ["flagged"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda path: flip_a_bit(path), "sub-colin_T1w.nii.gz has been replaced"),
        (lambda path: path.unlink(), "sub-colin_T1w.nii.gz is no longer in the dataset"),
        (lambda path: shutil.rmtree(path.parents[1]), "T1w.nii.gz is no longer in the dataset"),
        (lambda path: save(head(8.0), path.with_name("sub-colin_T2w.nii")), "T2w.nii is new"),
    ],
)
def test_the_group_level_knows_a_set_whose_scan_has_changed(anatseg, bids, out, change, words):
    dataset(bids, {"sub-later_T1w.nii": head(8.0)})
    assert (anatseg("group")[0], column(out, "status")) == (0, ["flagged", "missing"])  # a copy
    change(bids / T1W)
    code, said = anatseg("group")
    assert (code, column(out, "status")) == (0, ["outdated", "missing"])
    assert words in said
    assert words in (out / "group.html").read_text()


def test_the_group_level_names_the_sets_that_were_made_otherwise(anatseg, bids, tmp_path):
    out, names = tmp_path / "out", [f"sub-{number}" for number in range(5)]
    shutil.rmtree(bids / "sub-colin")
    dataset(bids, {f"{name}_T1w.nii": "" for name in names} | {"sub-2_T2w.nii": ""})
    changes = [
        {},
        {"measures": RECORD["measures"] | {"precision_bits": 16}},
        {"summary": {"T1w": "sub-2_T1w.nii (a size)", "T2w": "sub-2_T2w.nii (a size)"}},
        {"version": "0.0.1"},
        {"model": RECORD["model"] | {"SHA256": "f" * 64}},
    ]
    for name, change in zip(names, changes, strict=True):
        add_result(out, name, **change)
    said = anatseg("group")[1]
    for words in (
        "T1w+T2w: sub-2.",
        "0.0.1: sub-3.",
        "adult ffffffffffff: sub-4.",
        "16 bits: sub-1.",
    ):
        assert words in said
        assert words in (out / "group.html").read_text()
    assert column(out, "contrasts") == ["T1w", "T1w", "T1w+T2w", "T1w", "T1w"]
    assert (column(out, "version")[3], column(out, "model_sha256")[4]) == ("0.0.1", "f" * 12)


def test_a_record_with_any_key_lost_or_of_another_type_ends_in_no_traceback(anatseg, out):
    sound, failed = json.loads((out / SCAN.record).read_text()), 0
    damaged = [{key: value for key, value in sound.items() if key != lost} for lost in sound]
    damaged += [sound | {key: [[]]} for key in sound]
    for content in ("", "null", json.dumps(sound)[:999], *map(json.dumps, damaged)):
        save(content, out / SCAN.record)
        assert anatseg("group")[0] == 0
        assert column(out, "status") in (["flagged"], ["failed"])
        failed += column(out, "status") == ["failed"]
    assert failed > len(sound) + 3
    assert "its record is damaged" in anatseg("participant", "--dry-run")[1]
