import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from bidsapp.errors import UsageError
from bidsapp.files import atomic
from bidsapp.outputs.description import check_output_folder, describe_output
from bidsapp.outputs.names import ScanId
from bidsapp.outputs.records import (
    JOINED,
    clear_failures,
    is_current,
    known_scans,
    read_record,
    replace_set,
    write_failure,
)
from tests.heads import save

SCAN = ScanId("01")


def publish_set(tmp_path, fingerprint, *endings):
    files = {
        SCAN.anat(ending).as_posix(): save(fingerprint, tmp_path / fingerprint / ending)
        for ending in endings
    }
    replace_set(tmp_path / "out", SCAN, files, {"fingerprint": fingerprint})


def listing(tmp_path):
    return {path.name: path.read_text() for path in (tmp_path / "out/sub-01/anat").iterdir()}


def test_a_new_set_replaces_the_old_and_spares_the_users_files(tmp_path):
    publish_set(tmp_path, "old", "a.txt", "stale.txt")
    save("mine", tmp_path / "out" / SCAN.anat("desc-edited_mask.txt"))
    save("half", tmp_path / "out/sub-01/anat/.partial-1-sub-01_a.txt")
    publish_set(tmp_path, "new", "a.txt")
    assert listing(tmp_path) == {"sub-01_a.txt": "new", "sub-01_desc-edited_mask.txt": "mine"}
    assert is_current(tmp_path / "out", SCAN, "new")
    assert not is_current(tmp_path / "out", SCAN, "old")
    (tmp_path / "out" / SCAN.anat("a.txt")).unlink()
    assert not is_current(tmp_path / "out", SCAN, "new")


def test_a_change_of_mode_removes_the_other_modes_sets_of_that_subject_alone(tmp_path):
    output, (a, b, other) = (
        tmp_path / "out",
        map(ScanId.parse, ["01_ses-A", "01_ses-B", "02_ses-A"]),
    )

    def publish(scan, paths, record):
        replace_set(output, scan, {str(p): save("", tmp_path / "file") for p in paths}, record)
        return sorted(path.name for path in output.glob("sub-01/**/anat/*"))

    for scan in (a, b, other):
        publish(scan, [scan.anat("dseg")], {})
    write_failure(output, ScanId("01", "C"), "broken")
    save("", output / b.anat("mine"))
    joined = publish(SCAN, [SCAN.anat("dseg"), a.anat("xfm")], {JOINED: True})
    assert joined == ["sub-01_dseg", "sub-01_ses-A_xfm", "sub-01_ses-B_mine"]
    assert known_scans(output) == [SCAN, other]
    assert publish(b, [b.anat("dseg")], {}) == ["sub-01_ses-B_dseg", "sub-01_ses-B_mine"]
    assert sorted(path.name for path in (output / "sub-01").iterdir()) == ["figures", "ses-B"]
    write_failure(output, SCAN, "broken", joined=True)
    clear_failures(output, b, read_record(output, b))
    assert known_scans(output) == [b, other]
    # A scan beside the sessions is no reference for them.
    publish(SCAN, [SCAN.anat("dseg")], {})
    write_failure(output, SCAN, "broken", joined=True)
    publish(a, [a.anat("dseg")], {})
    assert known_scans(output) == [SCAN, a, b, other]


def test_a_set_that_was_cut_short_is_unfinished_and_never_mixed(tmp_path, monkeypatch):
    publish_set(tmp_path, "old", "a.txt", "b.txt")
    copy = shutil.copyfile

    def fail_at_b(source, target):
        if source.name == "b.txt":
            target.write_text("half")
            raise OSError("No space left on device")
        copy(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(shutil, "copyfile", fail_at_b)
        with pytest.raises(OSError, match="No space"):
            publish_set(tmp_path, "cut", "a.txt", "b.txt")
    assert listing(tmp_path) == {"sub-01_a.txt": "cut"}
    assert read_record(tmp_path / "out", SCAN) is None
    publish_set(tmp_path, "new", "c.txt")
    assert listing(tmp_path) == {"sub-01_c.txt": "new"}


def test_many_jobs_share_an_output_folder(tmp_path):
    def job(number):
        check_output_folder(tmp_path / "out", tmp_path / "data")
        describe_output(tmp_path / "out", tmp_path / "data")
        publish_set(tmp_path, f"job{number}", "a.txt", "b.txt")

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(job, range(24)))
    last = read_record(tmp_path / "out", SCAN)["fingerprint"]
    assert listing(tmp_path) == {"sub-01_a.txt": last, "sub-01_b.txt": last}


def test_a_final_name_appears_only_when_the_file_is_whole(tmp_path):
    with atomic(tmp_path / "a.nii.gz") as partial:
        partial.write_text("x")
        assert not (tmp_path / "a.nii.gz").exists()
    assert [path.name for path in tmp_path.iterdir()] == ["a.nii.gz"]


def test_a_newer_format_is_not_overwritten(tmp_path):
    save(json.dumps({"format_version": 99}), tmp_path / "out" / SCAN.record)
    with pytest.raises(UsageError, match="newer anatseg"):
        publish_set(tmp_path, "new", "a.txt")


def test_a_full_disk_is_reported_under_the_final_name(tmp_path):
    with pytest.raises(OSError, match="No space") as caught, atomic(tmp_path / "a.tsv"):
        Path("/dev/full").write_text("1")
    assert caught.value.filename == str(tmp_path / "a.tsv")
    assert list(tmp_path.iterdir()) == []
