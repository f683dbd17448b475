from pathlib import Path

import pytest

from bidsapp.files import atomic


def test_a_final_name_appears_only_when_the_file_is_whole(tmp_path):
    with atomic(tmp_path / "a.nii.gz") as partial:
        partial.write_text("x")
        assert not (tmp_path / "a.nii.gz").exists()
    assert [path.name for path in tmp_path.iterdir()] == ["a.nii.gz"]


def test_a_full_disk_is_reported_under_the_final_name(tmp_path):
    with pytest.raises(OSError, match="No space") as caught, atomic(tmp_path / "a.tsv"):
        Path("/dev/full").write_text("1")
    assert caught.value.filename == str(tmp_path / "a.tsv")
    assert list(tmp_path.iterdir()) == []
