"""Replacing a subject in SUBJECTS_DIR: whole or not at all, and only if it is ours."""

import multiprocessing
import shutil
from concurrent.futures import ProcessPoolExecutor
from itertools import count

import pytest

from bidsapp.cli.main import main
from bidsapp.errors import UsageError
from bidsapp.outputs.freesurfer.subject import (
    Manifest,
    finish_subject,
    replace_subject,
    why_rewritten,
)
from bidsapp.outputs.names import ScanId
from tests.disk import Disk
from tests.heads import DEMO, save
from tests.pages import record

SCAN = ScanId("01", "A")


def publish(folder, text, *names):
    """A subject whose files all hold `text`, which is also its fingerprint."""
    source = folder / text if (folder / text).exists() else save(text, folder / text)
    manifest = Manifest.of(record(fingerprint=text))
    return replace_subject(folder / "fs", SCAN, dict.fromkeys(names, source), manifest)


def listing(folder):
    subject = folder / "fs" / str(SCAN)
    files = (path for path in subject.rglob("*") if path.is_file() and path.name != "anatseg.json")
    return {path.relative_to(subject).as_posix(): path.read_text() for path in files}


def test_our_files_are_replaced_others_stay_and_every_edit_is_kept(tmp_path):
    subject = tmp_path / "fs" / str(SCAN)
    publish(tmp_path, "old", "mri/a", "mri/stale", "surf/gone")
    for name in ("mri/a", "surf/gone", "mri/wanted", "bem/own"):
        save("one", subject / name)
    moved = publish(tmp_path, "new", "mri/a", "mri/wanted")
    assert sorted(moved) == [subject / "edited/1" / n for n in ("mri/a", "mri/wanted", "surf/gone")]
    save("two", subject / "mri/a")
    assert publish(tmp_path, "new", "mri/a") == [subject / "edited/2/mri/a"]
    assert listing(tmp_path) == {
        "mri/a": "new",
        "bem/own": "one",
        **{f"edited/1/{name}": "one" for name in ("mri/a", "mri/wanted", "surf/gone")},
        "edited/2/mri/a": "two",
    }
    assert [*(tmp_path / "fs").iterdir()] == [subject]


def test_links_are_kept_and_nothing_behind_them_is_lost(tmp_path):
    """The subject itself, a folder of the user's, and one of ours that they moved away."""
    (subject := tmp_path / "disk/elsewhere").mkdir(parents=True)
    (tmp_path / "fs").mkdir()
    (tmp_path / "fs" / str(SCAN)).symlink_to(subject)
    publish(tmp_path, "old", "mri/a")
    (subject / "bem").symlink_to(save("own", tmp_path / "bem/own").parent)
    (subject / "mri").symlink_to((subject / "mri").rename(tmp_path / "mri"))
    publish(tmp_path, "new", "mri/a")
    found = [(subject / name).read_text() for name in ("mri/a", "bem/own", "edited/1/mri/a")]
    assert (found, (tmp_path / "fs" / str(SCAN)).is_symlink()) == (["new", "own", "old"], True)


def test_it_is_rewritten_when_it_is_not_the_sets_or_not_whole(tmp_path):
    def why(fingerprint="old"):
        return why_rewritten(tmp_path / "fs", SCAN, fingerprint)

    assert "is missing" in why()
    publish(tmp_path, "old", "mri/a", "mri/b")
    save("own", tmp_path / "fs" / str(SCAN) / "bem/own")
    assert (why(), "is of another set" in why("new")) == (None, True)
    save("odd", tmp_path / "fs" / str(SCAN) / "mri/a").with_name("b").unlink()
    assert why() == f"{SCAN}/mri/a was changed, {SCAN}/mri/b is missing"
    save("{", tmp_path / "fs" / str(SCAN) / "anatseg.json")
    assert "damaged" in why()
    publish(tmp_path, "old", "mri/a")
    assert listing(tmp_path) == {"mri/a": "old", "bem/own": "own", "edited/1/mri/a": "odd"}


@pytest.mark.parametrize("was_ours", [False, True])
def test_a_subject_of_recon_all_is_never_touched(tmp_path, was_ours):
    if was_ours:
        publish(tmp_path, "old", "mri/a")
    save("theirs", tmp_path / "fs" / str(SCAN) / ("scripts/recon-all.log" if was_ours else "mri/a"))
    before = listing(tmp_path)
    with pytest.raises(UsageError, match="sub-01_ses-A: written by another program"):
        publish(tmp_path, "new", "mri/a")
    assert (listing(tmp_path), [*tmp_path.rglob(".partial*")]) == (before, [])


@pytest.mark.parametrize(
    ("folder", "cause"),
    [("fs", "another program"), ("out", "would mix"), (DEMO / "sub-colin/fs", "would mix")],
)
def test_a_wrong_folder_is_refused_before_any_work(tmp_path, monkeypatch, capsys, folder, cause):
    monkeypatch.chdir(tmp_path)
    theirs = save("theirs", tmp_path / "fs/sub-colin/mri/T1.mgz")
    assert main([str(DEMO), "out", "participant", "--fs-subjects-dir", str(folder)]) == 2
    assert cause in capsys.readouterr().err
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == [theirs]


def fail_each_write(tmp_path, failures):
    start, folder, outcomes, disk = tmp_path / "start", tmp_path / "trial", [], Disk()
    publish(start, "old", "mri/a", "mri/b", "surf/stale")
    for name in ("mri/b", "bem/own"):
        save("mine", start / "fs" / str(SCAN) / name)
    save("new", start / "new")
    old = listing(start)
    new = {"mri/a": "new", "mri/b": "new", "bem/own": "mine", "edited/1/mri/b": "mine"}

    def replace():
        publish(folder, "new", "mri/a", "mri/b")

    for number in count(1):
        shutil.rmtree(folder, ignore_errors=True)
        shutil.copytree(start, folder)
        if not disk.fails(replace, range(number, number + failures)):
            return outcomes
        # If the renames cannot be undone either, there is no subject until the next run.
        assert listing(folder) in [old, new, *[{}] * (failures > 1)]
        finish_subject(folder / "fs", SCAN)
        outcomes.append([old, new].index(listing(folder)))
        replace()
        assert (listing(folder), [*folder.rglob(".partial*")]) == (new, [])


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("failures", [1, 10**6], ids=["once", "for good, as in a kill"])
def test_whichever_write_fails_a_subject_is_whole_and_no_edit_is_lost(tmp_path, failures):
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        outcomes = pool.submit(fail_each_write, tmp_path, failures).result()
    assert (set(outcomes), len(outcomes) > 25) == ({0, 1}, True)
