"""The output folder of commit 37c9a68 must open in every release. Never rewrite its files.

It is of the demo head at 3 mm, after both levels, and lacks only its pictures and its log.
"""

import os
import shutil
from pathlib import Path

import pytest

from bidsapp import __version__
from bidsapp.outputs.names import ScanId
from bidsapp.outputs.records import read_record
from tests.heads import dataset, head, read, rows_of, run, save
from tests.pages import open_viewer, texts

STORED, SCAN = Path(__file__).with_name("format-1-with-cortex") / "out", ScanId("colin")


@pytest.fixture
def folders(tmp_path):
    out = shutil.copytree(STORED, tmp_path / "out")
    (out / SCAN.record).touch()  # git keeps no dates, and the record was written last
    return dataset(tmp_path / "bids", {"sub-colin_T1w.nii": head(3.0)}), out


def test_it_gives_its_group_tables_again_with_any_new_columns_last(folders):
    assert run(*folders, "group").returncode == 0
    for name in ("group_volumes.tsv", "group_cortex.tsv", "group_qc.tsv"):
        (then,), (now,) = rows_of(STORED / name), rows_of(folders[1] / name)
        assert [*now.items()][: len(then)] == [*then.items()]
        assert (now["rating"], now["version"], now["contrasts"]) == ("pass", "0.4.0", "T1w")


def test_it_gives_its_report_again(folders, browser):
    open_viewer(browser, page := folders[1] / SCAN.report)
    cells = texts(browser, "td")
    page.unlink()
    assert run(*folders, "participant", "--reports-only").returncode == 0
    open_viewer(browser, page)
    assert "coarser than any" in texts(browser, "h1 + .notice")[0]
    assert (texts(browser, "td"), len(cells) > 200) == (cells, True)


def test_an_upgrade_says_why_it_redoes_the_set_and_keeps_the_edits_alone(folders):
    out = folders[1]
    mask, table = out / SCAN.anat("desc-brain_mask.nii.gz"), out / SCAN.anat("dseg.tsv")
    save(read(mask).like(read(mask).data[::-1].copy()), mask)
    save(table.read_text().replace("GM", "gm"), table)
    os.utime(table, (later := table.stat().st_mtime + 1, later))
    edits = {path.name: path.read_bytes() for path in (mask, table)}

    result = run(*folders, "participant", "--output-spaces", "anat", "--ignore", "cortex")
    assert result.returncode == 0
    assert "sub-colin: to be done again, as anatseg 0.4.0 made it." in result.stdout
    assert {path.name: path.read_bytes() for path in (out / "edited").iterdir()} == edits
    assert all(f"is now {out / 'edited' / name}" in result.stdout for name in edits)
    assert read_record(out, SCAN).version == __version__
    assert not [*out.glob("sub-colin/*/*DKT*")]
