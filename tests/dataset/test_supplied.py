import pytest

from bidsapp.dataset.supplied import find_supplied
from bidsapp.outputs import names
from bidsapp.outputs.description import describe_output
from bidsapp.outputs.names import ScanId
from tests.heads import save


def found(tmp_path, *folders):
    supplied = find_supplied(tmp_path / "bids", [tmp_path / f for f in folders], ScanId("1"))
    return [p.relative_to(tmp_path).as_posix() for p in supplied.lesions], " ".join(
        supplied.remarks
    )


@pytest.mark.parametrize(
    "name",
    [
        "bids/sub-1/anat/sub-1_label-lesion_roi.nii.gz",
        "bids/sub-1/anat/sub-1_acq-a_desc-lesion_mask.nii",
        "masks/sub-1/anat/sub-1_space-orig_label-L_desc-T1lesion_mask.nii.gz",
        "masks/sub-1_desc-lesion_mask.nii.gz",
    ],
)
def test_a_lesion_mask_beside_the_scan_or_in_derivatives(tmp_path, name):
    save(b"", tmp_path / name)
    save(b"", tmp_path / "masks/sub-10_desc-lesion_mask.nii.gz")
    assert found(tmp_path, "masks")[0] == [name]


def test_derivatives_come_before_the_dataset(tmp_path):
    for folder in ("bids", "masks"):
        save(b"", tmp_path / folder / "sub-1/anat/sub-1_label-lesion_roi.nii")
    lesions, remarks = found(tmp_path, "masks")
    assert lesions == ["masks/sub-1/anat/sub-1_label-lesion_roi.nii"]
    assert "comes first" in remarks


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("out/sub-1/anat/sub-1_desc-lesion_mask.nii.gz", "anatseg's own output"),
        ("copied/sub-1_desc-lesion_mask.nii.gz", "anatseg's own output"),
        ("copied/sub-1_space-MNI305_label-lesion_roi.nii.gz", "not in the scan's own space"),
        ("copied/sub-1_label-tumour_roi.nii.gz", "a lesion mask is named"),
    ],
)
def test_a_mask_that_is_passed_over_is_named(tmp_path, name, cause):
    describe_output(tmp_path / "out", tmp_path / "bids")
    save('{"Model": {"SHA256": "0"}}', tmp_path / "copied/sub-1_desc-lesion_mask.json")
    path = save(b"", tmp_path / name)
    lesions, remarks = found(tmp_path, "out", "copied")
    assert lesions == []
    assert f"{path.name} was not used" in remarks
    assert cause in remarks


def test_of_a_mask_that_was_edited_many_times_the_last_is_taken(tmp_path):
    name = "sub-1_desc-brain_mask.nii.gz"
    *_, last = (save(b"", tmp_path / names.edited(name, number)) for number in range(1, 12))
    assert find_supplied(tmp_path / "bids", [tmp_path / "edited"], ScanId("1")).brain == last
