from xml.etree import ElementTree

import nibabel as nb
import numpy as np
import pytest

from bidsapp.cli.evaluate import main
from bidsapp.imaging.grids.volume import Volume
from tests.heads import moved, nifti, rigid, rows_of, save

MAP = "name\tpredicted\treference\n<b>GM\t1\t2\nCSF\t3\t1 5\n[red]absent\t9\t9\n"


def blocks(codes=(1, 3), length=10):
    """Two blocks of 4 x 4 x `length` voxels."""
    data = np.zeros((12, 12, 20), np.uint8)
    data[1:5, 1:5, :length], data[7:11, 7:11, :length] = codes
    return Volume(data, np.diag([2.0, 2, 2, 1]))


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def study(tmp_path):
    """Six references named as IBSR's are, anatseg's outputs, and a worse method's."""
    for n in range(1, 7):
        save(blocks((2, 5)), tmp_path / f"ref/IBSR_0{n}/IBSR_0{n}_seg.nii.gz")
        save(b"", tmp_path / f"ref/IBSR_0{n}/IBSR_0{n}.nii.gz")
        save(blocks(), tmp_path / f"ours/sub-0{n}/anat/sub-0{n}_dseg.nii.gz")
        for other in ("desc-structures_dseg", "space-A_dseg", "label-GM_probseg"):
            save(b"", tmp_path / f"ours/sub-0{n}/anat/sub-0{n}_{other}.nii.gz")
        save(blocks(length=10 + n), tmp_path / f"other/0{n}.nii")
    save(MAP, tmp_path / "map.tsv")
    return ["ours", "ref", "--map", "map.tsv"]


def test_two_files_in_different_storage_orders(tmp_path, capsys):
    save(nifti(blocks(length=5)).as_reoriented([[2, -1], [0, 1], [1, -1]]), tmp_path / "a.nii")
    save(nb.MGHImage(blocks().data, blocks().affine), tmp_path / "b.mgz")
    assert main(["a.nii", "b.mgz"]) == 0
    rows = rows_of(tmp_path / "evaluation/scores.tsv")
    assert [(r["label"], r["jaccard"], r["hausdorff_mm"]) for r in rows] == [
        ("1", "0.5", "10"),
        ("3", "0.5", "10"),
    ]
    (subject,) = rows_of(tmp_path / "evaluation/subjects.tsv")
    assert float(subject["mean_squared_error"]) == pytest.approx(80 * (1 + 9) / (12 * 12 * 20))
    assert "0.667" in capsys.readouterr().out


def test_two_methods_under_a_map_of_codes(study, tmp_path, capsys):
    assert main([*study, "--against", "other", "-o", "out"]) == 0
    dice = {
        (r["method"], r["subject"], r["label"]): r["dice"]
        for r in rows_of(tmp_path / "out/scores.tsv")
    }
    assert len(dice) == 36
    assert (dice["ours", "sub-05", "CSF"], dice["other", "sub-05", "<b>GM"]) == ("1", "0.8")
    assert dice["ours", "sub-05", "[red]absent"] == "n/a"
    p = {(r["label"], r["metric"]): r["p"] for r in rows_of(tmp_path / "out/wilcoxon.tsv")}
    # Six differences of one sign: two of the 64 patterns of signs are as extreme.
    assert (float(p["CSF", "dice"]), p["[red]absent", "dice"]) == (2 / 64, "n/a")
    plot = ElementTree.parse(tmp_path / "out/scores.svg")
    assert len(plot.findall(".//{*}circle")) == 3 * 24
    assert "<b>GM" in [text.text for text in plot.findall(".//{*}text")]
    assert "[red]absent" in capsys.readouterr().out

    assert main([*study, "-o", "out"]) == 0
    assert not (tmp_path / "out/wilcoxon.tsv").exists()


def test_bad_and_missing_subjects_are_named_and_the_others_scored(study, tmp_path, capsys):
    save(moved(blocks(), rigid(shift=(3, 0, 0))), tmp_path / "ours/sub-01/anat/sub-01_dseg.nii.gz")
    save(blocks((2, 5)), tmp_path / "ref/IBSR_07_seg.nii")
    assert main(study) == 65
    said = capsys.readouterr()
    assert said.err.startswith("ours/sub-01/anat/sub-01_dseg.nii.gz: not on the grid of ref/")
    assert "Not in ours: sub-07" in said.out
    assert len(rows_of(tmp_path / "evaluation/subjects.tsv")) == 5


def test_two_candidates_for_a_subject_need_a_pattern(study, tmp_path, capsys):
    save(b"", tmp_path / "ref/IBSR_01/IBSR_01_seg_ana.nii.gz")
    assert main(study) == 2
    assert "choose with --reference-glob" in capsys.readouterr().err
    assert main([*study, "--reference-glob", "*_seg.nii.gz"]) == 0


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("1 5", "1,5", "'CSF' has '1,5' under reference"),
        ("1 5", "1 2", "2 appears twice under reference"),
        ("predicted", "ours", "under predicted"),
        ("CSF", "", "a name for each label"),
    ],
)
def test_a_wrong_map_is_refused_with_its_cause(study, tmp_path, capsys, old, new, cause):
    save(MAP.replace(old, new), tmp_path / "map.tsv")
    assert main(study) == 2
    assert cause in capsys.readouterr().err
