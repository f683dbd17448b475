"""The main job on a real head."""

import json
import shutil
from pathlib import Path

import nibabel as nb
import numpy as np
import pytest
from scipy import ndimage

from bidsapp.labels import STRUCTURES, TISSUES, labels_of
from bidsapp.outputs.originals import is_drawn_mask, is_original_dseg
from tests.heads import DEMO, DEMO_HEAD, SCALED, SPACE, rows_of, run

IMAGES = [
    "desc-preproc_T1w",
    "desc-brain_mask",
    "desc-lesion_mask",
    "dseg",
    "desc-structures_dseg",
    "desc-DKT_dseg",
    "desc-cortex_thickness",
    *(f"label-{tissue}_probseg" for tissue in ("GM", "WM", "CSF")),
]
# Places that any atlas gives in MNI coordinates, in which the demo head is stored.
LANDMARKS = {
    (-26, -10, 36): 2,
    (-11, -18, 7): 10,
    (12, -18, 7): 49,
    (-12, 12, 9): 11,
    (27, 4, 1): 51,
    (-19, -4, -1): 13,
    (-28, -20, -15): 17,
    (26, 0, -19): 54,
    (0, -26, -32): 16,
    (28, -81, -34): 47,
    (-20, -30, 22): 4,
}


def test_exactly_the_documented_files_are_written(demo):
    stems = [f"{space}{image}" for space in ("", f"space-{SPACE}_") for image in IMAGES]
    stems.append(f"space-{SPACE}_label-GM_desc-modulated_probseg")
    expected = {f"{stem}{extension}" for stem in stems for extension in (".nii.gz", ".json")}
    expected |= {f"{stem}.tsv" for stem in stems if stem.endswith("dseg")}
    expected |= {f"from-{a}_to-{b}_mode-image_xfm.h5" for a, b in (("T1w", SPACE), (SPACE, "T1w"))}
    expected |= {"desc-DKT_morph.tsv", "desc-DKT_morph.json"}
    names = {path.name for path in demo.path("").parent.iterdir()}
    assert names == {f"sub-colin_{name}" for name in expected | {"volumes.tsv", "qc.json"}}
    assert "anatseg 0." in (demo.output / "logs" / "CITATION.md").read_text()


def test_the_terminal_is_brief_and_ends_with_the_report(demo):
    lines = demo.process.stdout.splitlines()
    assert demo.process.stderr == ""
    assert len(lines) < 29
    assert sum("anatseg-fetch" in line for line in lines) == 1
    assert lines[-1] == f"Report: {demo.output}/sub-colin.html"


def test_no_network_is_used_and_nothing_is_left_elsewhere(demo):
    assert (demo.scratch / "network.log").read_text() == ""
    assert list((demo.scratch / "home").iterdir()) == list((demo.scratch / "tmp").iterdir()) == []


def test_native_images_are_on_the_grid_of_the_input(demo):
    source = nb.load(DEMO_HEAD)
    for name in IMAGES:
        image = nb.load(demo.path(f"{name}.nii.gz"))
        assert image.shape == source.shape
        np.testing.assert_allclose(image.get_sform(), source.affine, atol=1e-4)
        np.testing.assert_allclose(image.get_qform(coded=True)[0], source.affine, atol=1e-4)
        assert image.header.get_xyzt_units()[0] == "mm"
    assert nb.load(demo.path("desc-brain_mask.nii.gz")).get_data_dtype() == np.uint8


@pytest.mark.parametrize("space", ["", f"space-{SPACE}_"])
def test_mask_probabilities_and_both_dsegs_agree(demo, space):
    mask, dseg = demo.image(f"{space}desc-brain_mask").data > 0, demo.image(f"{space}dseg").data
    stack = np.stack([demo.image(f"{space}label-{tissue}_probseg").data for tissue in TISSUES])
    np.testing.assert_array_equal(stack.sum(axis=0), mask)
    np.testing.assert_array_equal((stack.argmax(axis=0) + 1) * mask, dseg)
    tissue_of = np.zeros(256)
    for structure in STRUCTURES:
        tissue_of[list(structure.codes)] = TISSUES[structure.tissue].code
    np.testing.assert_array_equal(tissue_of[demo.image(f"{space}desc-structures_dseg").data], dseg)


def test_structures_are_where_an_atlas_has_them(demo):
    labels = demo.image("desc-structures_dseg")
    voxels = nb.affines.apply_affine(np.linalg.inv(labels.affine), list(LANDMARKS)).astype(int)
    assert labels.data[tuple(voxels.T)].tolist() == list(LANDMARKS.values())
    assert set(np.unique(labels.data)) == {0, *(label.code for label in labels_of(STRUCTURES))}
    image, dseg = demo.image("desc-preproc_T1w").data, demo.image("dseg").data
    grey, white, fluid = (np.median(image[dseg == code]) for code in (1, 2, 3))
    assert fluid < grey < white


@pytest.mark.parametrize("tissue", ["GM", "WM"])
def test_probabilities_saturate_inside_a_tissue_and_are_graded_at_its_border(demo, tissue):
    inside = demo.image("dseg").data == TISSUES[tissue].code
    probability = demo.image(f"label-{tissue}_probseg").data
    assert np.median(probability[ndimage.binary_erosion(inside, iterations=3)]) > 0.97
    assert 0.6 < np.median(probability[inside & ~ndimage.binary_erosion(inside)]) < 0.9


def test_volumes_count_the_labels(demo):
    volumes = {row["name"]: float(row["volume_mm3"]) for row in rows_of(demo.path("volumes.tsv"))}
    for name in ("dseg", "desc-structures_dseg"):
        counts = np.bincount(demo.image(name).data.ravel())
        for row in rows_of(demo.path(f"{name}.tsv")):
            assert volumes[row["name"]] == counts[int(row["index"])]
    assert volumes["brain"] == volumes["GM"] + volumes["WM"]
    assert 1.1 < volumes["intracranial"] / volumes["brain"] < 1.4
    assert 0.9 < (volumes["brain"] + volumes["CSF"]) / volumes["intracranial"] <= 1


def test_a_healthy_heads_lesions_are_a_few_spots_that_stay_white_matter(demo):
    volumes = {row["name"]: float(row["volume_mm3"]) for row in rows_of(demo.path("volumes.tsv"))}
    lesions = demo.image("desc-lesion_mask").data
    assert lesions.dtype == np.uint8
    assert (volumes["WM-hypointensities"], volumes["Other-lesions"]) == (lesions.sum(), 0)
    assert lesions.sum() < 3000
    assert (demo.image("dseg").data[lesions > 0] == TISSUES["WM"].code).all()
    assert json.loads(demo.path("desc-lesion_mask.json").read_text())["Type"] == "Lesion"


def test_the_brainstem_ends_at_the_foramen_magnum(demo):
    labels = demo.image("desc-structures_dseg")
    heights = labels.grid.to_world(np.argwhere(labels.data == 16))[:, 2]
    assert -70 < heights.min() < -62  # the cord goes on to the image's edge, at -71


def test_the_demo_is_flagged_only_for_its_size_and_has_a_sound_warp(demo):
    qc = demo.qc()
    assert [SCALED in flag for flag in qc["flags"]] == [True]
    assert qc["folded_share"] == 0
    assert qc["round_trip_mm"] < 0.2
    assert qc["template_correlation"] > 0.8


def test_modulated_grey_matter_sums_to_the_native_volume(demo):
    modulated = demo.image(f"space-{SPACE}_label-GM_desc-modulated_probseg")
    native = demo.image("label-GM_probseg").data.sum()
    assert modulated.data.sum() * modulated.grid.voxel_mm3 == pytest.approx(native, rel=0.005)
    assert not modulated.data[demo.image(f"space-{SPACE}_label-GM_probseg").data == 0].any()


def test_its_own_labels_are_known_wherever_they_are_copied(demo, tmp_path):
    assert is_drawn_mask(Path(shutil.copy(demo.path("desc-brain_mask.nii.gz"), tmp_path)))
    assert is_original_dseg(Path(shutil.copy(demo.path("desc-structures_dseg.nii.gz"), tmp_path)))


def test_a_subject_takes_under_60_mb(demo):
    assert sum(path.stat().st_size for path in demo.output.glob("sub-colin/*/*")) < 60e6


def test_sidecars_name_the_source_and_the_model(demo):
    sidecar = json.loads(demo.path("dseg.json").read_text())
    assert sidecar["Sources"] == ["bids:raw:sub-colin/anat/sub-colin_T1w.nii.gz"]
    assert (sidecar["Model"]["Name"], len(sidecar["Model"]["SHA256"])) == ("adult", 64)
    assert json.loads(demo.path("desc-preproc_T1w.json").read_text())["SkullStripped"] is False


def test_running_again_recomputes_nothing(demo):
    before = demo.path("dseg.nii.gz").stat().st_mtime_ns
    again = run(DEMO, demo.output, "participant")
    assert again.returncode == 0
    assert "sub-colin: up to date" in again.stdout
    assert demo.path("dseg.nii.gz").stat().st_mtime_ns == before


def test_corrections_of_other_scans_recompute_nothing(demo, tmp_path):
    printed = run(DEMO, demo.output, "participant", "--dry-run", "-d", tmp_path).stdout
    assert "up to date" in printed
    assert "holds no brain mask or corrected labels" in printed


def test_drawing_the_graph_recomputes_nothing(demo, tmp_path):
    output = shutil.copytree(demo.output, tmp_path / "out")
    assert "sub-colin: up to date" in run(DEMO, output, "participant", "--write-graph").stdout
    assert "parcellate" in (output / "logs/graph.dot").read_text()
