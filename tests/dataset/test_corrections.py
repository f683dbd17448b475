"""Which corrected labels are taken, ignored or refused."""

import json
import shutil

import nibabel as nb
import numpy as np
import pytest

from bidsapp.dataset.corrections import read_correction
from bidsapp.dataset.named import named_scan
from bidsapp.dataset.supplied import find_supplied
from bidsapp.errors import DataError
from bidsapp.imaging.grids.volume import Volume
from bidsapp.outputs.names import ScanId
from bidsapp.outputs.originals import seal
from bidsapp.qc.corrections import correction_findings, require_same_head
from tests.heads import ROOT, moved, nifti, read, rigid, save

STORED = ROOT / "tests/stored/format-1-with-cortex/out"
NAME = "sub-colin/anat/sub-colin_desc-structures_dseg.nii.gz"
LABELS, IMAGE = (
    read(STORED / NAME.replace("structures_dseg", end))
    for end in ("structures_dseg", "preproc_T1w")
)
TURNED = np.eye(4)[:, [2, 0, 1, 3]] * [-1, 1, -1, 1]


def edited(volume=LABELS):
    return volume.like(np.where(volume.data == 17, 2, volume.data).astype(np.int16))


def supplied(folder):
    found = find_supplied(folder / "none", [folder], ScanId("colin"))
    return [path.name.split("desc-")[1][:5] for path in found.files], " ".join(found.remarks)


@pytest.mark.parametrize(
    "content", [None, LABELS.stored_like(TURNED)], ids=["as it is", "saved again"]
)
def test_an_earlier_releases_folder_gives_only_its_mask(tmp_path, content):
    out = shutil.copytree(STORED, tmp_path / "out", copy_function=shutil.copyfile)
    if content:
        save(content, out / NAME)
    files, remarks = supplied(out)
    assert files == ["brain"]
    assert "structures_dseg.nii.gz was not used: it is anatseg's own output, unchanged" in remarks
    assert "DKT" not in remarks


def test_a_changed_or_corrected_dseg_is_taken_in_place_of_the_mask_beside_it(tmp_path):
    out = shutil.copytree(STORED, tmp_path / "out")
    sidecar = out / NAME.replace(".nii.gz", ".json")
    plain = sidecar.read_text()
    save(json.dumps(json.loads(plain) | {"Corrected": {"Volume": 1}}), sidecar)
    assert supplied(out)[0] == ["struc"]
    save(plain, sidecar)
    swapped = LABELS.data.copy()
    for old, new in ((2, 3), (3, 2)):
        swapped[tuple(np.argwhere(LABELS.data == old)[0])] = new
    save(LABELS.like(swapped), out / NAME)
    assert supplied(out)[0] == ["struc"]
    anat = shutil.copytree((out / NAME).parent, tmp_path / "anat")
    assert supplied(anat)[0] == ["struc"]
    save('{"remarks": ["The brain mask is the one supplied: a.nii."]}', anat / "sub-colin_qc.json")
    assert supplied(anat)[0] == ["brain", "struc"]
    save(LABELS, out / NAME.replace("structures_dseg", "brain_mask"))
    save(LABELS, out / NAME.replace("structures", "DKT"))
    files, remarks = supplied(out)
    assert files == ["brain", "struc"]
    assert "DKT_dseg.nii.gz was not used: labels are corrected in desc-structures_dseg" in remarks


def test_a_sealed_dseg_is_known_without_its_folder(tmp_path):
    path = tmp_path / "sub-colin_desc-structures_dseg.nii"
    for volume, is_taken in ((LABELS.stored_like(TURNED), False), (edited(), True)):
        (image := nifti(volume)).header["descrip"] = seal(LABELS)
        save(image, path)
        assert supplied(tmp_path)[0] == ["struc"] * is_taken
        assert named_scan(t1w="T1w.nii", corrected_structures=path).correction == (
            path if is_taken else None
        )


def test_labels_are_read_however_an_editor_stores_them(tmp_path):
    turned = edited().stored_like(TURNED)
    sheared = moved(edited(), np.eye(4) + np.diag([0.03, 0, 0], 1))
    for name, image, grid in (
        ("a.mgz", nb.MGHImage(turned.data.astype(np.float32), turned.affine), LABELS.grid),
        (
            "b.nii",
            nb.Nifti2Image(turned.data[..., None].astype(np.uint8), turned.affine),
            LABELS.grid,
        ),
        ("c.nii", nifti(Volume(sheared.data, nifti(sheared).get_qform())), sheared.grid),
    ):
        assert (read_correction(save(image, tmp_path / name), grid).data == edited().data).all()


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        (LABELS.like(np.where(LABELS.data == 17, 77, LABELS.data)), "unknown code 77"),
        (LABELS.like(LABELS.data * 0.7), "whole numbers"),
        (LABELS.crop(np.s_[1:61, 0:73, 0:61]), "another grid: it has 60 x 73 x 61 voxels"),
        (moved(LABELS, rigid(shift=(0, 2, 0))), "another grid, up to 2.0 mm"),
        (LABELS.like(LABELS.data[::-1]), "another person's"),
        (LABELS.like(np.roll(LABELS.data, 1, 2)), "another person's"),
        (LABELS.like(LABELS.data * (LABELS.data == 17)), "cover only 0%"),
        (
            LABELS.like(
                np.select(
                    [LABELS.data == n for n in (2, 3, 41, 42)], [41, 42, 2, 3], LABELS.data
                ).astype(np.int16)
            ),
            "left and right",
        ),
    ],
)
def test_labels_that_are_not_this_scans_are_refused_by_name(tmp_path, labels, cause):
    path = save(labels, tmp_path / "labels.nii")
    with pytest.raises(DataError, match=f"labels.nii: .*{cause}"):
        require_same_head(path, read_correction(path, LABELS.grid), LABELS, IMAGE)


def test_right_labels_replace_wrong_ones_but_a_change_everywhere_is_flagged():
    wrong = LABELS.like(np.roll(LABELS.data, 1, 2))
    require_same_head(ROOT, LABELS, wrong, IMAGE)
    for own, flags in ((wrong, 1), (edited(), 0)):
        changed = own.like(own.data != LABELS.data)
        findings = correction_findings("a.nii", LABELS, own, changed)
        assert (len(findings.flags), findings.measures) == (
            flags,
            {"corrected_mm3": 27 * changed.data.sum()},
        )
    assert f"Left-Hippocampus +{27 * changed.data.sum()} mm³" in findings.remarks[0]
