"""Corrected labels and a supplied mask, through the whole pipeline."""

import json
import shutil

import nibabel as nb
import numpy as np
import pytest
from scipy import ndimage

from bidsapp import segment
from tests.conftest import Run
from tests.heads import DEMO, DEMO_HEAD, SPACE, rows_of, run, save

pytestmark = pytest.mark.slow
PARCEL, CODE = "ctx-lh-superiorfrontal", 1028


def thickness_of(result):
    return {
        row["name"]: float(row["thickness_mm"])
        for row in rows_of(result.path("desc-DKT_morph.tsv"))
    }


def depth_of(result):
    """From the white surface to the pial one, in the parcel."""
    numbers = nb.load(result.path("hemi-L_desc-DKT_dseg.label.gii")).agg_data()
    white, pial = (
        nb.load(result.path(f"hemi-L_{n}.surf.gii")).agg_data()[0] for n in ("white", "pial")
    )
    return np.linalg.norm(pial - white, axis=1)[numbers == CODE - 1000].mean()


def test_labels_that_were_corrected_in_place_reach_every_number_and_stay(grown, tmp_path):
    before = Run(None, grown.scratch / "surfaces", None)
    after = Run(None, shutil.copytree(before.output, tmp_path / "out"), None)
    own, parcels = before.image("desc-structures_dseg"), before.image("desc-DKT_dseg").data
    labels = own.like(own.data.copy())
    labels.data[(parcels == CODE) & (ndimage.distance_transform_edt(own.data != 2) > 1.5)] = 24
    labels.data[:, 104:][own.data[:, 104:] == 17] = 2
    save(labels, after.path("desc-structures_dseg.nii.gz"))
    command = DEMO, after.output, "participant", "--surfaces", "--derivatives", after.output
    for _ in range(2):
        assert (process := run(*command)).returncode == 0, process.stderr
        assert (after.image("desc-structures_dseg").data == labels.data).all()
        assert after.qc()["corrected_mm3"] == (changed := (labels.data != own.data).sum())
    assert "up to date" in run(*command).stdout

    volumes = {row["name"]: row["volume_mm3"] for row in rows_of(after.path("volumes.tsv"))}
    assert float(volumes["Left-Hippocampus"]) == (labels.data == 17).sum()
    assert (after.image("label-CSF_probseg").data[labels.data > own.data] == 1).all()
    old, new = thickness_of(before), thickness_of(after)
    assert 1.2 < new[PARCEL] < 1.9 < 2.7 < old[PARCEL]
    assert new["Right-Cortex"] == pytest.approx(old["Right-Cortex"], abs=0.002)
    assert depth_of(after) < depth_of(before) - 0.9
    there = [
        (r.image(f"space-{SPACE}_desc-structures_dseg").data == 17).sum() for r in (before, after)
    ]
    assert there[1] < 0.75 * there[0]
    assert json.loads(after.path("dseg.json").read_text())["Corrected"] == {"Volume": changed}
    assert f"{changed} mm³ of the labels" in (after.output / "sub-colin.html").read_text()
    assert run(DEMO, after.output, "group").returncode == 0
    assert rows_of(after.output / "group_cortex.tsv")[0]["corrected_mm3"] == str(changed)


def test_a_mask_that_erases_most_of_a_parcel_thins_it(demo, tmp_path):
    mask, parcels = demo.image("desc-brain_mask"), demo.image("desc-DKT_dseg").data
    mask.data[(parcels == CODE) & (ndimage.distance_transform_edt(parcels != 2) > 1)] = 0
    rows = segment(DEMO_HEAD, brain_mask=save(mask, tmp_path / "mask.nii")).morphometry
    assert 0.8 < rows[PARCEL]["thickness_mm"] < 1.6
    assert rows["Right-Cortex"]["thickness_mm"] == pytest.approx(
        thickness_of(demo)["Right-Cortex"], abs=0.04
    )
