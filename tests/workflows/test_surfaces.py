"""The surfaces of the demo head, added to its finished set."""

import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import nibabel as nb
import nipype
import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import bidsapp
from benchmarks import surface_scores
from bidsapp.labels import SIDES
from bidsapp.outputs.names import ScanId
from bidsapp.outputs.records import read_record
from bidsapp.surfaces.compiled import cache_folder
from bidsapp.surfaces.fsaverage import fsaverage
from tests.heads import DEMO, DEMO_HEAD, SPACE, other_flags, read, rows_of, run
from tests.pages import open_viewer, texts

SCAN = ScanId("colin")
MESHES = ("white", "pial", "midthickness", "inflated", "sphere", "space-fsaverage_desc-reg_sphere")
SHAPES = ("thickness", "sulc", "curv", *(f"space-fsaverage_den-{n}k_thickness" for n in (10, 41)))
FILES = [*(f"{n}.surf" for n in MESHES), *(f"{n}.shape" for n in SHAPES)]
FILES += "desc-DKT_dseg.label", "desc-cortex_mask.label"


@pytest.fixture
def added(grown):
    return replace(grown, output=grown.scratch / "surfaces")


def load(added, side, name):
    (ending,) = (file for file in FILES if file.partition(".")[0] == name)
    return nb.load(added.path(f"hemi-{side.name[0]}_{ending}.gii"))


def test_another_number_of_threads_gives_the_same_files(added, demo):
    one, two = (read_record(out, SCAN).checksums for out in (added.scratch / "before", demo.output))
    assert (one, len(one) > 60) == (two, True)


def test_adding_them_runs_no_network_compiles_nothing_and_changes_no_image(added):
    log = max((added.output / "logs").glob("anatseg_*.log")).read_text()
    steps = {step.partition("_")[0] for step in re.findall(r": (\S+) took", log)}
    assert "reconstruct" in steps
    assert steps <= {"reconstruct", "assess", "export", "draw", "encode", "publish"}
    assert str(sorted(cache_folder().glob("*.nbc"))) == (added.scratch / "compiled").read_text()
    before, after = (
        read_record(out, SCAN).checksums for out in (added.scratch / "before", added.output)
    )
    changed = {
        name.partition("colin_")[2]
        for name, _ in after.items() - before.items()
        if "/anat/" in name
    }
    new = {
        f"hemi-{h}_{n}"
        for h in "LR"
        for f in FILES
        for n in (f"{f}.gii", f"{f.partition('.')[0]}.json")
    }
    assert changed == new | {"qc.json"}
    assert sum(path.stat().st_size for path in added.output.glob("sub-colin/*/*")) < 85e6


def test_libigl_finds_them_sound_and_they_have_no_flag(added):
    left, right = (surface_scores.read_ours(added.output, SCAN, side) for side in SIDES)
    for pair in ((left, right), (right, left)):
        is_open, crossing, sunk, folded, distortion = surface_scores.soundness(*pair)
        assert (is_open, sunk, folded, crossing < 0.01, distortion < 0.3) == (0, 0, 0, True, True)
    qc = added.qc()
    assert other_flags(qc["flags"]) == []
    assert (0 < qc["surface_defects"] < 40, qc["fsaverage_correlation"] > 0.88) == (True, True)
    assert "fsaverage template" in (added.output / "logs" / "CITATION.md").read_text()


@pytest.mark.parametrize("side", SIDES)
def test_they_lie_on_the_borders_of_their_own_sides_tissues(added, side):
    cortex = load(added, side, "thickness").agg_data() > 0
    white, pial, middle = (
        load(added, side, name).agg_data("pointset")[cortex] for name in MESHES[:3]
    )

    def at(ending, points, order=1):
        image = added.image(ending)
        voxels = nb.affines.apply_affine(np.linalg.inv(image.affine), points)
        return ndimage.map_coordinates(image.data, voxels.T, order=order)

    assert np.median(at("label-WM_probseg", white)) == pytest.approx(0.48, abs=0.03)
    assert np.median(at("label-CSF_probseg", pial)) == pytest.approx(0.45, abs=0.1)
    parcels = load(added, side, "desc-DKT_dseg").agg_data()[cortex] + 1000 * (1 + side.is_right)
    assert (at("desc-DKT_dseg", middle, 0) == parcels).mean() > 0.92


@pytest.mark.parametrize("side", SIDES)
def test_there_is_one_thickness_and_it_is_in_place_on_fsaverage(added, side):
    labels, thickness = (
        load(added, side, "desc-DKT_dseg"),
        load(added, side, "thickness").agg_data(),
    )
    table = {
        row["name"]: float(row["thickness_mm"]) for row in rows_of(added.path("desc-DKT_morph.tsv"))
    }
    codes, names = labels.agg_data(), labels.labeltable.get_labels_as_dict()
    assert ((thickness > 0) == (codes > 0)).all()
    means = {name: thickness[codes == code].mean() for code, name in names.items() if code}
    assert means == pytest.approx({p.name: table[p.name] for p in side.parcels}, abs=0.002)

    coarse, fine = (load(added, side, name).agg_data() for name in SHAPES[3:])
    assert (len(coarse), len(fine)) == (10_242, 40_962)
    assert ((coarse > 0) == fsaverage(side).cortex).mean() > 0.94
    both = (coarse > 0) & (fine[:10_242] > 0)
    assert np.corrcoef(coarse[both], fine[:10_242][both])[0, 1] > 0.97
    # Sulci are thinner than gyri.
    assert np.corrcoef(coarse[both], fsaverage(side).curv[both])[0, 1] < -0.25


def test_smriprep_finds_two_of_each_with_the_metadata_that_workbench_needs(added):
    from smriprep.utils.bids import collect_derivatives

    found = collect_derivatives(added.output, "colin", [SPACE])
    for kind in (*MESHES[:3], "sphere", "sphere_reg", "thickness", "sulc", "cortex_mask"):
        assert [re.search(r"hemi-(.)", path)[1] for path in found[kind]] == ["L", "R"], kind
    assert dict(nb.load(found["pial"][1]).darrays[0].meta) == {
        "AnatomicalStructurePrimary": "CortexRight",
        "AnatomicalStructureSecondary": "Pial",
        "GeometricType": "Anatomical",
    }
    assert nb.load(found["sulc"][0]).meta["AnatomicalStructurePrimary"] == "CortexLeft"


def test_the_api_in_a_foreign_workflow_gives_the_results_of_the_command(grown, demo, tmp_path):
    """On yet another number of threads."""
    interface = bidsapp.SegmentImage(t1w=[DEMO_HEAD], age_months=400, num_threads=3)
    interface.inputs.atlases = [f"Lobes={grown.scratch}/lh.lobes.annot"]
    outputs = nipype.Node(interface, "a", base_dir=tmp_path).run().outputs
    assert (outputs.flags, outputs.remarks) == (demo.qc()["flags"], demo.qc()["remarks"])
    for path, ending in (
        (outputs.structures, "desc-structures_dseg"),
        (outputs.lesions, "desc-lesion_mask"),
        (outputs.parcels, "desc-DKT_dseg"),
        (outputs.thickness, "desc-cortex_thickness"),
        (outputs.probabilities[1], "label-WM_probseg"),
    ):
        assert read(path).grid.matches(demo.image(ending).grid)
        np.testing.assert_array_equal(read(path).data, demo.image(ending).data)
    row = "\t".join(f"{value:.8g}" for value in outputs.morphometry["Left-Cortex"].values())
    assert f"3\tLeft-Cortex\t{row}\n" in demo.path("desc-DKT_morph.tsv").read_text()
    assert len(outputs.surfaces) == 2 * (len(FILES) - 1)
    assert len(outputs.atlas_surfaces) == 2
    for path in map(Path, outputs.surfaces + outputs.atlas_surfaces):
        assert path.read_bytes() == grown.path(path.name).read_bytes()
    (parcels,) = outputs.atlas_parcels
    np.testing.assert_array_equal(read(parcels).data, grown.image("desc-Lobes_dseg").data)
    tables = read_record(grown.output, SCAN).tables
    assert outputs.atlas_morphometry == {"Lobes": tables["cortex_Lobes"].rows}


def test_the_report_shows_them_and_the_folder_is_valid_bids_with_its_group_level(
    grown, browser, tmp_path
):
    output = shutil.copytree(grown.output, tmp_path / "out")
    assert run(DEMO, output, "group").returncode == 0
    env = {"DENO_NO_UPDATE_CHECK": "1", "DENO_DIR": str(tmp_path / "deno")}
    report = json.loads(run(output, "--json", name="bids-validator-deno", env=env).stdout)
    assert [issue for issue in report["issues"]["issues"] if issue["severity"] == "error"] == []
    assert report["summary"]["subjects"] == ["colin"]
    assert "of the 1 scan with surfaces" in (output / "group.html").read_text()
    open_viewer(browser, output / SCAN.report)
    assert texts(browser, "#layers button")[-1].endswith("Surfaces")
    browser.execute_script("viewer.reveal('atlasLobes', 'ctx-rh-front')")
    front = read_record(output, SCAN).tables["cortex_Lobes"].rows["ctx-rh-front"]
    assert texts(browser, "#under strong") == [f"ctx-rh-front {front['volume_mm3'] / 1000:.2f} ml"]
    (row,) = rows_of(output / "group_cortex_Lobes.tsv")
    assert float(row["rh_front_thickness"]) == front["thickness_mm"]
    assert row["lhCortexVol"] == rows_of(output / "group_cortex.tsv")[0]["lhCortexVol"]


def test_the_meshes_are_drawn_where_the_voxels_were(added):
    folders = added.scratch / "before", added.output
    before, after = (
        np.array(Image.open(out / SCAN.figure("desc-cortex.jpg")), float) for out in folders
    )
    hues = [one / np.linalg.norm(one, axis=2, keepdims=True).clip(1) for one in (before, after)]
    lit = np.minimum(before.max(axis=2), after.max(axis=2)) > 40
    assert (before != after).any()
    assert (lit.mean() > 0.45, (np.vecdot(*hues)[lit] > 0.99).mean() > 0.9) == (True, True)
