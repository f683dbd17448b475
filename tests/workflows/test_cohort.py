"""One run on a dataset of awkward subjects, all made from the demo head."""

import csv
import json
import shutil

import nibabel as nb
import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage

from bidsapp.imaging.grids.resample import resample, resample_labels
from bidsapp.imaging.registration.warp import LPS
from tests.conftest import Run
from tests.heads import (
    DEMO_HEAD,
    ball,
    dataset,
    dice,
    flair_of,
    head,
    moved,
    nifti,
    other_flags,
    rigid,
    run,
    save,
    signed,
    t2w_of,
    tissue_dice,
)

TILT = rigid((30, 0, 0), (400, -250, 120))
MOVEMENT = rigid((5, -3, 4), (6, -4, 3))
SHEAR = np.eye(4) + np.diag([0.001, 0, 0], k=1)
PLAQUE = (-26, -12, 33)
MARKUP = '<script>alert("x")</script>'


def resaved():
    """Another header, storage order, type, byte order, scale and NIfTI version, and bad values."""
    data = head().data * np.float32(1e-5)
    data[0, 0, :3] = np.nan, -np.inf, 1e9
    image = nifti(moved(head().like(data), TILT)).as_reoriented([[2, -1], [0, 1], [1, -1]])
    return nb.Nifti2Image(
        image.get_fdata()[..., None], image.affine, nb.Nifti2Header(endianness=">")
    )


def mp2rage():
    """Mid-grey noise in the air and in the bone."""
    data = head().data
    silent = ndimage.gaussian_filter(data, 1) < 22
    noise = np.random.default_rng(0).normal(70, 35, data.shape).clip(0, 140)
    return head().like(np.where(silent, noise, data.clip(0, 140)).astype(np.int16))


@pytest.fixture(scope="module")
def cohort(demo, tmp_path_factory):
    scratch = tmp_path_factory.mktemp("cohort") / "it's \"Zoë's\" data"
    mask, t2w = demo.image("desc-brain_mask"), t2w_of(demo)
    unoriented = nb.Nifti1Image(resample(t2w, head(2.0).grid).data[::-1, :, :55], None)
    unoriented.header.set_zooms((2, 2, 2))
    noise = np.random.default_rng(0).rayleigh(50, head(2.0).data.shape).astype(np.float32)
    files = {
        "sub-resaved_T1w.nii": resaved(),
        "sub-resaved_T1w.json": json.dumps({"Manufacturer": MARKUP}),
        "sub-two_ses-both_T1w.nii": mp2rage(),
        "sub-two_ses-both_T2w.nii": resample(
            moved(t2w, MOVEMENT), head().grid.at_resolution(np.array([1, 1, 2.5]))
        ),
        "sub-two_ses-t2_T2w.nii": t2w,
        "sub-two/ses-none/func/sub-two_ses-none_task-a_bold.nii": b"",
        "sub-stripped_T1w.nii": head().like(head().data * mask.data),
        "sub-stripped_FLAIR.nii": resample(
            moved(flair_of(demo, ball(head(), PLAQUE, 5)), MOVEMENT),
            head().grid.at_resolution(np.array([1, 1, 3.0])),
        ),
        "sub-two_ses-none_FLAIR.nii": head(3.0),
        "sub-masked_FLAIR.nii": b"",
        "sub-masked_T1w.nii": head(2.0),
        "sub-slab_T1w.nii": unoriented,
        "sub-messy_UNIT1.nii": moved(signed(head(2.0)), SHEAR),
        "sub-messy_acq-scout_T1w.nii": head(2.0).like(head(2.0).data[40:41]),
        "sub-messy_T2w.nii": resample(t2w.like(t2w.data[::-1]), head(2.0).grid),
        "sub-messy_label-lesion_roi.nii": ball(head(2.0), (-30, -20, 25), 15),
        "sub-noise_T1w.nii": head(2.0).like(noise),
        "sub-cut_T1w.nii.gz": DEMO_HEAD.read_bytes()[:100_000],
    }
    root = dataset(scratch / "bids", files)
    corrected = mask.like(ndimage.binary_dilation(mask.data, iterations=2))
    save(corrected, scratch / "masks/sub-masked/anat/sub-masked_desc-brain_mask.nii.gz")
    output = root / "derivatives" / "anatseg"
    options = ["--output-spaces", "anat", "--derivatives", scratch / "masks", "--nprocs", 2]
    return Run(run(root, output, "participant", *options), output, scratch)


def test_bad_subjects_get_a_line_each_and_the_others_are_finished(cohort):
    assert cohort.process.returncode == 65
    cut, noise = sorted(cohort.process.stderr.splitlines())
    assert cut.endswith("sub-cut_T1w.nii.gz: the file is truncated or corrupt")
    assert noise.endswith("sub-noise_T1w.nii: no brain was found in it")
    assert (
        "sub-two_ses-none: no T1w or T2w matches; skipped. A FLAIR is only used"
        in cohort.process.stdout
    )
    assert "7 of 9 done" in cohort.process.stdout
    assert not list(cohort.output.glob("sub-noise/anat/*"))
    assert not list(cohort.output.rglob("*.h5"))


def test_the_same_scan_saved_differently_gives_the_same_labels(demo, cohort):
    labels = cohort.image("desc-structures_dseg", "sub-resaved")
    assert labels.data.shape == resaved().shape[:3]
    np.testing.assert_allclose(labels.affine, resaved().affine, atol=1e-4)
    upright = moved(labels, np.linalg.inv(TILT)).canonical()
    assert np.mean(upright.data == demo.image("desc-structures_dseg").data) > 0.998
    qc = cohort.qc("sub-resaved")
    assert qc["flags"] == []
    assert "2 voxels were NaN or infinite" in " ".join(qc["remarks"])


def test_a_tilted_header_far_from_the_origin_changes_nothing(demo, cohort):
    labels = moved(cohort.image("dseg", "sub-resaved"), np.linalg.inv(TILT))
    assert min(tissue_dice(demo, labels)) > 0.98
    assert cohort.qc("sub-resaved")["flags"] == []


def thickness(run, scan):
    rows = csv.DictReader(
        run.path("desc-DKT_morph.tsv", scan).read_text().splitlines(), delimiter="\t"
    )
    return np.array([float(row["thickness_mm"].replace("n/a", "nan")) for row in rows])


def test_thickness_does_not_depend_on_the_header_and_little_on_the_contrast(demo, cohort):
    plain = thickness(demo, "sub-colin")
    assert np.abs(thickness(cohort, "sub-resaved") / plain - 1).mean() < 0.005
    assert np.abs(thickness(cohort, "sub-two_ses-t2") - plain).mean() < 0.25


def test_coarse_voxels_give_parcels_but_no_thickness_and_say_so(cohort):
    assert np.isnan(thickness(cohort, "sub-masked")).all()
    assert not cohort.image("desc-cortex_thickness", "sub-masked").data.any()
    assert np.count_nonzero(np.unique(cohort.image("desc-DKT_dseg", "sub-masked").data) > 999) == 62
    assert "voxels of 2.0 mm are too coarse" in (cohort.output / "sub-masked.html").read_text()


def test_a_t2w_that_moved_is_aligned_and_used(demo, cohort):
    scan = "sub-two_ses-both"
    transform = sitk.ReadTransform(str(cohort.path("from-T2w_to-T1w_mode-image_xfm.txt", scan)))
    for point in ([50, 0, 0, 1], [-40, 60, 10, 1], [0, -40, 60, 1]):
        expected = (LPS @ MOVEMENT @ LPS @ point)[:3]
        assert np.linalg.norm(transform.TransformPoint(point[:3]) - expected) < 0.5
    brain = demo.image("dseg").data > 0
    aligned = cohort.image("desc-preproc_T2w", scan).data
    assert np.corrcoef(aligned[brain], t2w_of(demo).data[brain])[0, 1] > 0.9
    assert min(tissue_dice(demo, cohort.image("dseg", scan))[:2]) > 0.9
    assert other_flags(cohort.qc(scan)["flags"]) == []
    assert "T1w alone" not in " ".join(cohort.qc(scan)["remarks"])


def test_a_flair_is_aligned_and_shows_a_plaque_that_the_t1w_lacks(demo, cohort):
    scan, plaque = "sub-stripped", ball(head(), PLAQUE, 5).data
    transform = sitk.ReadTransform(str(cohort.path("from-FLAIR_to-T1w_mode-image_xfm.txt", scan)))
    expected = (LPS @ MOVEMENT @ LPS @ [-40, 60, 10, 1])[:3]
    assert np.linalg.norm(transform.TransformPoint([-40, 60, 10]) - expected) < 0.5
    aligned, white = cohort.image("desc-preproc_FLAIR", scan).data, demo.image("dseg").data == 2
    assert np.median(aligned[plaque]) > 1.4 * np.median(aligned[white])
    found, near = cohort.image("desc-lesion_mask", scan).data > 0, ball(head(), PLAQUE, 9).data
    assert dice(found & near, plaque) > 0.7
    assert not demo.image("desc-lesion_mask").data[plaque].any()
    assert (cohort.image("dseg", scan).data[plaque] == 2).all()
    assert "sub-stripped_desc-coregFLAIR" in (cohort.output / "sub-stripped.html").read_text()


def test_a_broken_flair_is_named_and_fails_nothing(cohort):
    assert other_flags(cohort.qc("sub-masked")["flags"]) == [
        "sub-masked_FLAIR.nii was not used: the file is empty."
    ]


def test_a_t2w_alone_is_segmented(demo, cohort):
    assert min(tissue_dice(demo, cohort.image("dseg", "sub-two_ses-t2"))[:2]) > 0.88
    assert cohort.path("desc-preproc_T2w.nii.gz", "sub-two_ses-t2").exists()
    assert not cohort.path("desc-preproc_T1w.nii.gz", "sub-two_ses-t2").exists()


def test_a_stripped_scan_is_recognised(demo, cohort):
    assert min(tissue_dice(demo, cohort.image("dseg", "sub-stripped"))[:2]) > 0.95
    assert "intracranial\tn/a" in cohort.path("volumes.tsv", "sub-stripped").read_text()
    assert json.loads(cohort.path("desc-preproc_T1w.json", "sub-stripped").read_text())[
        "SkullStripped"
    ]
    assert other_flags(cohort.qc("sub-stripped")["flags"]) == []


def test_the_noisy_background_of_mp2rage_stays_out_of_the_mask(demo, cohort):
    masks = cohort.image("desc-brain_mask", "sub-two_ses-both"), demo.image("desc-brain_mask")
    assert dice(*(mask.data > 0 for mask in masks)) > 0.97


def test_a_supplied_mask_is_the_mask(demo, cohort):
    given = nb.load(next(cohort.scratch.glob("masks/*/*/*")))
    expected = resample_labels(head().like(given.get_fdata()), head(2.0).grid).data
    np.testing.assert_array_equal(cohort.image("desc-brain_mask", "sub-masked").data, expected)
    np.testing.assert_array_equal(cohort.image("dseg", "sub-masked").data > 0, expected)


def test_a_real_valued_scan_gets_the_labels_of_an_ordinary_one(cohort):
    ours, plain = (cohort.image("dseg", scan).data for scan in ("sub-messy", "sub-masked"))
    assert min(dice(ours == code, plain == code) for code in (1, 2)) > 0.93


def test_nothing_of_another_persons_t2w_is_published(cohort):
    assert not list(cohort.output.glob("sub-messy/*/*T2w*"))
    assert not list(cohort.output.glob("sub-messy/*/*coreg*"))
    sidecar = json.loads(cohort.path("dseg.json", "sub-messy").read_text())
    assert sidecar["Sources"] == ["bids:raw:sub-messy/anat/sub-messy_UNIT1.nii"]
    record = json.loads(next(cohort.output.glob("sub-messy/figures/*record.json")).read_text())
    assert "T2w" not in record["methods"][0]
    assert "T2w" not in record["summary"]


def test_a_supplied_lesion_is_measured_and_shown_and_a_scout_is_named(cohort):
    qc = cohort.qc("sub-messy")
    lesion, stranger = other_flags(qc["flags"])
    assert "lesion of 14 ml on the left" in lesion
    assert "show one person" in stranger
    assert "sub-messy_acq-scout_T1w.nii was not used" in " ".join(qc["remarks"])
    assert "sub-messy_desc-lesion.jpg" in (cohort.output / "sub-messy.html").read_text()


def test_itk_opens_every_output_of_a_sheared_scan(cohort):
    paths = list(cohort.output.glob("sub-messy/anat/*.nii.gz"))
    assert len(paths) == 10
    for path in paths:
        np.testing.assert_allclose(nb.load(path).affine, SHEAR @ head(2.0).affine, atol=1e-4)
        assert sitk.ReadImage(path).GetSize() == head(2.0).data.shape


@pytest.mark.parametrize(
    ("scan", "doubt"),
    [
        ("sub-slab", "Part of the brain is missing"),
        ("sub-slab", "left and right are unknown"),
        ("sub-slab", "looks like another contrast"),
    ],
)
def test_a_doubt_is_in_the_flags_and_in_the_terminals_last_lines(cohort, scan, doubt):
    assert doubt in " ".join(cohort.qc(scan)["flags"])
    last = cohort.process.stdout.splitlines()[-7:]
    assert any(line.startswith(f"Flagged {scan}:") and doubt in line for line in last)


def test_reports_put_flags_first_and_keep_text_as_text(cohort, browser):
    def texts(subject, selector):
        browser.get((cohort.output / f"sub-{subject}.html").as_uri())
        return [element.text for element in browser.find_elements("css selector", selector)]

    assert "another contrast" in texts("slab", "h1 + .notice.flagged")[0]
    assert texts("resaved", "h1 + .notice strong") == ["No flags."]
    assert "Doubts" in texts("slab", "h3")
    assert "truncated" in texts("cut", "h1 + .notice.failed")[0]
    assert MARKUP in texts("resaved", "dd")
    assert browser.find_elements("css selector", "dd *") == []
    assert texts("two", "h2") == ["ses-both", "ses-t2"]


def test_the_group_level_drops_nobody(cohort, browser):
    root = cohort.scratch / "bids"
    shutil.copytree(root / "sub-masked", root / "sub-later")
    assert run(root, cohort.output, "group").returncode == 0
    header, *rows = (
        line.split("\t") for line in (cohort.output / "group_qc.tsv").read_text().splitlines()
    )
    assert header == list(json.loads((cohort.output / "group_qc.json").read_text()))
    status = {(row[0], row[1]): row[2] for row in rows}
    assert len(status) == 10
    (flag,) = other_flags(cohort.qc("sub-two_ses-t2")["flags"])
    assert (status["sub-two", "ses-t2"], "a T1w in ses-both" in flag) == ("flagged", True)
    expected = {"cut": "failed", "later": "missing", "slab": "flagged", "resaved": "ok"}
    assert {name: status[f"sub-{name}", "n/a"] for name in expected} == expected

    lines = (cohort.output / "group_cortex.tsv").read_text().splitlines()
    cortex = {row["participant_id"]: row for row in csv.DictReader(lines, delimiter="\t")}
    assert len(lines) == 11
    insula = {name: row["lh_insula_thickness"] for name, row in cortex.items()}
    assert float(insula["sub-resaved"]) == thickness(cohort, "sub-resaved")[30]
    assert insula["sub-masked"] == insula["sub-cut"] == "n/a"
    assert 60_000 < float(cortex["sub-masked"]["rh_WhiteSurfArea_area"]) < 130_000

    browser.get((cohort.output / "group.html").as_uri())
    first = [cell.text for cell in browser.find_elements("css selector", "td:first-child")]
    assert first[:3] == ["sub-cut", "sub-noise", "sub-later"]
    picture = browser.find_element("css selector", "img[alt=sub-resaved]")
    picture.click()
    assert browser.title.startswith("sub-resaved")
