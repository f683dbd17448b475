"""An infant, and templates that are labelled by the model that suits them, or flagged."""

import json

import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage

from bidsapp.imaging.grids.resample import resample
from bidsapp.imaging.registration.warp import LPS
from tests.conftest import Run
from tests.heads import SHRINK, dataset, moved, newborn_of, run, save, tissue_dice

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def baby(demo, tmp_path_factory):
    """A newborn with three contrasts, registered to its own T1w and to a foetus's smooth brain."""
    scratch, image = tmp_path_factory.mktemp("baby"), newborn_of(demo)
    image = resample(image, image.grid.at_resolution(1.2))
    mask = demo.image("desc-brain_mask")
    depth = ndimage.distance_transform_edt(mask.data[::2, ::2, ::2])
    foetus = mask.like(np.select([depth > 19, depth > 2, depth > 0], [30.0, 70.0, 100.0]))
    save(image, scratch / "cache/tpl-Own/tpl-Own_res-1_T1w.nii.gz")
    save(moved(foetus, np.diag([1.2] * 3 + [1])), scratch / "cache/tpl-Foetus/tpl-Foetus_T1w.nii")
    files = {"sub-1_T1w.nii": image, "sub-1/sub-1_scans.tsv": "filename\tage_weeks\nanat/a\t1\n"}
    files["sub-1_T2w.nii"] = image.like(np.where(image.data > 20, 200 - image.data.clip(0, 150), 0))
    files["sub-1_FLAIR.nii"] = image
    process = run(
        *(dataset(scratch / "bids", files), scratch / "out", "participant"),
        *("--output-spaces", "Own", "Foetus", "--nprocs", 1, "--ignore", "cortex"),
        env={"TEMPLATEFLOW_HOME": str(scratch / "cache")},
    )
    assert process.returncode == 0, process.stderr
    return Run(process, scratch / "out", scratch)


def test_the_age_chooses_the_infant_model_which_reads_a_newborns_contrast(demo, baby):
    assert json.loads(baby.path("dseg.json", "sub-1").read_text())["Model"]["Name"] == "infant"
    labels = moved(baby.image("dseg", "sub-1"), np.linalg.inv(SHRINK))
    assert min(tissue_dice(demo, labels)[:2]) > 0.85
    assert [flag for flag in baby.qc("sub-1")["flags"] if "Foetus" not in flag] == []
    assert "The model infant takes no FLAIR." in baby.qc("sub-1")["remarks"]
    assert "newborns only" in (baby.output / "sub-1.html").read_text()


def test_a_newborn_hardly_moves_on_the_way_to_its_own_t1w(baby):
    transform = sitk.ReadTransform(baby.path("from-T1w_to-Own_mode-image_xfm.h5", "sub-1"))
    mask = baby.image("desc-brain_mask", "sub-1")
    points = mask.grid.moved(LPS).to_world(np.argwhere(mask.data)[::200])
    shifts = [transform.TransformPoint(point.tolist()) - point for point in points]
    assert np.linalg.norm(shifts, axis=1).mean() < 0.3
    assert baby.path("desc-preproc_T2w.nii.gz", "sub-1").exists()
    assert "Own was labelled by the infant model" in " ".join(baby.qc("sub-1")["remarks"])


def test_a_template_that_cannot_be_labelled_is_flagged_and_nothing_is_written_in_it(baby):
    assert "The template of Foetus cannot be labelled" in " ".join(baby.qc("sub-1")["flags"])
    assert not list(baby.output.glob("sub-1/anat/*Foetus*"))
    record = json.loads((baby.output / "sub-1/figures/sub-1_record.json").read_text())
    assert "normalisation to Own (TemplateFlow; Ciric et al. 2022) used" in record["methods"][0]
