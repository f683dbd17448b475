"""Replacing a set: whole or not at all, and never at the cost of a user's work."""

import json
import multiprocessing
import os
import shutil
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from itertools import count

import pytest

from bidsapp.errors import UsageError
from bidsapp.outputs.description import check_output_folder, describe_output
from bidsapp.outputs.names import ScanId
from bidsapp.outputs.records import clear_failures, known_scans, read_record, write_failure
from bidsapp.outputs.transaction import finish_interrupted, replace_set
from tests.disk import Disk
from tests.heads import save
from tests.pages import record

SCAN, A, B = ScanId("01"), ScanId("01", "A"), ScanId("01", "B")


def publish(folder, text, *endings, scan=SCAN, joins=()):
    """A set whose files all hold `text`, which is also its fingerprint."""
    source = folder / text if (folder / text).exists() else save(text, folder / text)
    files = {scan.anat(ending): source for ending in endings}
    new = record(fingerprint=text, joins_sessions=bool(joins) or None)
    return replace_set(folder / "out", scan, files, new, joins)


def listing(folder, pattern="sub-01/**/anat/*"):
    return {path.name: path.read_text() for path in folder.glob(f"out/{pattern}")}


def whole_sets(folder):
    """The fingerprints of the records, each of which must be true of all its files."""
    records = [read_record(folder / "out", scan) for scan in known_scans(folder / "out")]
    for one in records:
        texts = {(folder / "out" / name).read_text() for name in one.files}
        assert texts - {"corrected"} == {one.fingerprint}
    return {one.fingerprint for one in records}


def test_a_new_set_replaces_the_old_and_spares_the_users_files(tmp_path):
    publish(tmp_path, "old", "a.txt", "stale.txt")
    save("mine", tmp_path / "out" / SCAN.anat("desc-own_mask.txt"))
    save("half", tmp_path / "out/sub-01/anat/.partial-1-sub-01_a.txt")
    assert publish(tmp_path, "new", "a.txt") == []
    assert listing(tmp_path) == {"sub-01_a.txt": "new", "sub-01_desc-own_mask.txt": "mine"}


def test_every_edit_is_kept_even_of_the_same_size_and_date(tmp_path):
    publish(tmp_path, "old", "a.txt", "gone.txt")
    for ending in ("a.txt", "gone.txt"):
        dates = (path := tmp_path / "out" / SCAN.anat(ending)).stat()
        os.utime(save("one", path), ns=(dates.st_atime_ns, dates.st_mtime_ns))
    save("mine", tmp_path / "out" / SCAN.anat("b.txt"))  # the new set needs this name
    moved = publish(tmp_path, "new", "a.txt", "b.txt")
    save("two", tmp_path / "out" / SCAN.anat("a.txt"))
    moved += publish(tmp_path, "new", "a.txt", "b.txt")
    assert {path.name: path.read_text() for path in moved} == listing(tmp_path, "edited/*")
    assert listing(tmp_path, "edited/*") == {
        "sub-01_a.txt": "one",
        "sub-01_b.txt": "mine",
        "sub-01_gone.txt": "one",
        "sub-01_edit-2_a.txt": "two",
    }


def test_an_edit_that_is_a_relative_link_still_leads_to_its_content(tmp_path):
    publish(tmp_path, "old", "a.txt")
    save("corrected", tmp_path / "out/.git/annex/key")
    (path := tmp_path / "out" / SCAN.anat("a.txt")).unlink()
    path.symlink_to("../../.git/annex/key")
    (moved,) = publish(tmp_path, "new", "a.txt")
    assert moved.read_text() == "corrected"


def test_in_a_set_without_checksums_another_size_or_a_later_date_is_an_edit(tmp_path):
    publish(tmp_path, "old", "same.txt", "larger.txt", "later.txt")
    content = json.loads((path := tmp_path / "out" / SCAN.record).read_text())
    del content["checksums"]
    save("longer", tmp_path / "out" / SCAN.anat("larger.txt"))
    written = save(json.dumps(content), path).stat().st_mtime
    os.utime(save("OLD", tmp_path / "out" / SCAN.anat("later.txt")), (written + 1, written + 1))
    publish(tmp_path, "new", "same.txt", "larger.txt", "later.txt")
    kept = {"sub-01_larger.txt": "longer", "sub-01_later.txt": "OLD"}
    assert listing(tmp_path, "edited/*") == kept


@pytest.mark.parametrize("damage", ["", "{", "[]", '{"format_version": 1}', "\0" * 9])
def test_beside_a_damaged_record_no_file_that_differs_is_lost(tmp_path, damage):
    publish(tmp_path, "old", "a.txt", "b.txt", "c.txt")
    save(damage, tmp_path / "out" / SCAN.record)
    save("corrected", tmp_path / "out" / SCAN.anat("b.txt"))
    publish(tmp_path, "old", "a.txt", "b.txt")
    assert listing(tmp_path, "edited/*") == {"sub-01_b.txt": "corrected", "sub-01_c.txt": "old"}
    assert whole_sets(tmp_path) == {"old"}


def fail_each_write(tmp_path, failures, earlier):
    start, folder, outcomes, disk = tmp_path / "start", tmp_path / "trial", [], Disk()
    for scan in earlier:
        publish(start, "old", "a.txt", "b.txt", "stale.txt", scan=scan)
    edited = save("corrected", start / "out" / earlier[0].anat("b.txt")).name
    save("new", start / "new")

    def replace():
        publish(folder, "new", "a.txt", "b.txt", "c.txt", joins=set(earlier) - {SCAN})

    for number in count(1):
        shutil.rmtree(folder, ignore_errors=True)
        shutil.copytree(start, folder)
        if not disk.fails(replace, range(number, number + failures)):
            return outcomes, number - 1
        # If the renames cannot be undone either, there is no record until the next run.
        assert len(whole_sets(folder)) in ((1,) if failures == 1 else (0, 1))
        assert (listing(folder) | listing(folder, "edited/*"))[edited] == "corrected"
        finish_interrupted(folder / "out", SCAN)
        outcomes += whole_sets(folder)
        if outcomes[-1] == "old":
            assert listing(folder) == listing(start)
        replace()
        assert listing(folder) == {f"sub-01_{name}.txt": "new" for name in "abc"}
        assert listing(folder, "edited/*") == {edited: "corrected"}
        assert not [*folder.rglob(".partial*")]


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("failures", [1, 10**6], ids=["once", "for good, as in a kill"])
@pytest.mark.parametrize("earlier", [[SCAN], [A, B]], ids=["again", "joined"])
def test_whichever_write_fails_a_set_is_whole_and_no_edit_is_lost(tmp_path, failures, earlier):
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        outcomes, writes = pool.submit(fail_each_write, tmp_path, failures, earlier).result()
    assert (len(outcomes), set(outcomes), writes > 30) == (writes, {"old", "new"}, True)


def test_a_change_of_mode_removes_the_other_modes_sets_of_that_subject_alone(tmp_path):
    output, other = tmp_path / "out", ScanId("02", "A")
    for scan in (A, B, other):
        publish(tmp_path, "x", "dseg", scan=scan)
    write_failure(output, ScanId("01", "C"), "broken")
    save("", output / B.anat("mine"))
    with pytest.raises(UsageError, match="would remove the sets of ses-B"):
        publish(tmp_path, "x", "dseg", joins=[A])
    files = dict.fromkeys([SCAN.anat("dseg"), A.anat("xfm")], tmp_path / "x")
    replace_set(output, SCAN, files, joined := record(joins_sessions=True), [A, B])
    assert sorted(listing(tmp_path)) == ["sub-01_dseg", "sub-01_ses-A_xfm", "sub-01_ses-B_mine"]
    clear_failures(output, SCAN, joined)
    assert known_scans(output) == [SCAN, other]
    publish(tmp_path, "x", "dseg", scan=B)
    assert sorted(listing(tmp_path)) == ["sub-01_ses-B_dseg", "sub-01_ses-B_mine"]
    assert sorted(path.name for path in (output / "sub-01").iterdir()) == ["figures", "ses-B"]
    write_failure(output, SCAN, "broken", joined=True)
    clear_failures(output, B, read_record(output, B))
    assert known_scans(output) == [B, other]
    # A scan beside the sessions is no reference for them.
    publish(tmp_path, "x", "dseg")
    write_failure(output, SCAN, "broken", joined=True)
    publish(tmp_path, "x", "dseg", scan=A)
    assert known_scans(output) == [SCAN, A, B, other]


def test_many_jobs_share_an_output_folder(tmp_path):
    def job(number):
        check_output_folder(tmp_path / "out", tmp_path / "data")
        describe_output(tmp_path / "out", tmp_path / "data")
        return publish(tmp_path, f"job{number}", "a.txt", "b.txt")

    with ThreadPoolExecutor(8) as pool:
        assert not any(pool.map(job, range(24)))
    (last,) = whole_sets(tmp_path)
    assert listing(tmp_path) == {"sub-01_a.txt": last, "sub-01_b.txt": last}


def test_a_newer_format_is_not_overwritten(tmp_path):
    save(json.dumps({"format_version": 99}), tmp_path / "out" / SCAN.record)
    with pytest.raises(UsageError, match="newer anatseg"):
        publish(tmp_path, "new", "a.txt")


def test_a_record_cannot_name_a_file_of_another_subject_for_removal(tmp_path):
    theirs = save("theirs", tmp_path / "out" / ScanId("02").anat("a.txt"))
    record(files={"sub-01/../sub-02/anat/sub-02_a.txt": 6}).write(tmp_path / "out" / SCAN.record)
    publish(tmp_path, "new", "a.txt")
    assert theirs.read_text() == "theirs"
