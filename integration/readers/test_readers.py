"""Other people's readers on our FreeSurfer folder, through the recipes of docs/elsewhere.md.

The head is `ecog`, whose real FreeSurfer surfaces are at hand.
"""

import os
import re
import shutil
import subprocess
from pathlib import Path

import mne
import nibabel as nb
import numpy as np
import pandas as pd
import pytest
from freesurfer_stats import CorticalParcellationStats
from fsqc.outlierDetection import readAparcStats, readAsegStats
from mne.surface import _get_ico_surface
from nibabel import freesurfer
from scipy.spatial import KDTree

ROOT = Path(__file__).parents[2]
SUBJECT, OURS = Path("freesurfer/sub-01"), "out/sub-01/anat/sub-01_{}"
HEMISPHERES = pytest.mark.parametrize("hemi", ["lh", "rh"])


def setting(name):
    assert name in os.environ, f"set {name} (docs/development.md)"
    return Path(os.environ[name]).absolute()


REAL = setting("ANATSEG_VALIDATION") / "surfaces/sub-ecog/surf"
AVERAGE = setting("ANATSEG_VALIDATION") / "fsaverage"
DATA = setting("ANATSEG_REFERENCE") / "data"


def recipe(heading):
    """The first block of code under it."""
    page = (ROOT / "docs/elsewhere.md").read_text()
    return re.search(rf"(?ms)^#+ {heading}$.*?```\w+\n(.*?)```", page)[1]


def shell(heading, **env):
    path = f"{setting('ANATSEG').parent}:{os.environ['PATH']}"
    subprocess.run(
        ["sh", "-ec", recipe(heading)], check=True, env=os.environ | env | {"PATH": path}
    )


def add_average(cache):
    """Its atlas as TemplateFlow has it, and its sphere as MNE does."""
    (cache / "tpl-fsaverage").mkdir(parents=True)
    Path("freesurfer/fsaverage/surf").mkdir(parents=True)
    for hemi in ("lh", "rh"):
        keys, colours, names = freesurfer.read_annot(AVERAGE / f"{hemi}.aparc.annot")
        atlas = nb.GiftiImage(darrays=[nb.gifti.GiftiDataArray(keys.clip(0), "label", "int32")])
        for key, name in enumerate(names):
            atlas.labeltable.labels.append(
                label := nb.gifti.GiftiLabel(key, *colours[key, :4] / 255)
            )
            label.label = name.decode()
        name = f"hemi-{hemi[0].upper()}_den-164k_atlas-Desikan2006_seg-aparc_dseg.label.gii"
        atlas.to_filename(cache / f"tpl-fsaverage/tpl-fsaverage_{name}")
        sphere = _get_ico_surface(7)
        path = f"freesurfer/fsaverage/surf/{hemi}.sphere.reg"
        freesurfer.write_geometry(path, 100 * sphere["rr"], sphere["tris"])


@pytest.fixture(scope="module", autouse=True)
def study(tmp_path_factory):
    os.chdir(folder := tmp_path_factory.mktemp("study"))
    Path("bids/sub-01/anat").mkdir(parents=True)
    head = DATA / "heads/sub-ecog/anat/sub-ecog_T1w.nii.gz"
    shutil.copyfile(head, "bids/sub-01/anat/sub-01_T1w.nii.gz")
    shutil.copy(ROOT / "demo/dataset_description.json", "bids")
    add_average(folder / "templateflow")
    shell("Using the results elsewhere", TEMPLATEFLOW_HOME=str(folder / "templateflow"))


def table(ending):
    return pd.read_csv(OURS.format(ending), sep="\t", index_col="name")


def voxels(path):
    return np.asarray(nb.load(path).dataobj)


@HEMISPHERES
@pytest.mark.parametrize("name", ["white", "pial"])
def test_the_geometry_is_that_of_freesurfers_own_files(hemi, name):
    (ours, _, our_grid), (real, _, grid) = (
        freesurfer.read_geometry(folder / f"{hemi}.{name}", read_metadata=True)
        for folder in (SUBJECT / "surf", REAL)
    )
    for key in ("head", "volume", "voxelsize", "xras", "yras", "zras", "cras"):
        np.testing.assert_allclose(our_grid[key], grid[key], atol=1e-4)
    nearest = KDTree(real).query(ours)[1]
    shift = (ours - real[nearest]).mean(axis=0)
    print(f"{hemi}.{name} is shifted by", shift.round(3))
    # An error of half a voxel shows as 0.12 to 0.19 mm, as only a part of it is along the normals.
    assert np.abs(shift).max() < 0.1
    assert np.median(np.linalg.norm(ours - real[nearest], axis=1)) < 0.7


def test_the_labels_lie_voxel_for_voxel_on_freesurfers():
    real, ours = nb.load(DATA / "reference/sub-ecog_aseg.nii.gz"), nb.load(SUBJECT / "mri/aseg.mgz")
    np.testing.assert_allclose(ours.affine, real.affine, atol=1e-4)
    theirs, own = (np.asarray(image.dataobj) == 2 for image in (real, ours))
    moved = [np.roll(own, by, axis) for axis in range(3) for by in (-1, 1)]
    assert all((one & theirs).sum() < (own & theirs).sum() for one in moved)


@pytest.fixture(scope="module")
def from_mne():
    exec(recipe("MNE"), names := {})
    return names


def test_mne_makes_a_source_space_and_68_labels_that_hold_it(from_mne):
    sources, labels = from_mne["sources"], from_mne["labels"]
    assert ([side["nuse"] for side in sources], len(labels)) == ([4098, 4098], 68)
    held = sum(len(one.get_vertices_used(sources[one.hemi == "rh"]["vertno"])) for one in labels)
    assert 0.9 < held / 8196 < 0.98


def test_mnes_morph_brings_our_labels_back_onto_the_atlas_and_agrees_with_freesurfers(from_mne):
    sources, morph = from_mne["sources"], from_mne["morph"]
    vertices = [side["vertno"] for side in sources]
    places = np.concatenate([side["rr"][side["vertno"]] for side in sources]) * 1000
    keys = [freesurfer.read_annot(SUBJECT / f"label/{h}.aparc.annot")[0] for h in ("lh", "rh")]
    keys = np.concatenate([own[used] for own, used in zip(keys, vertices, strict=True)])
    values = np.column_stack([places, keys[:, None] == np.arange(36)])
    morphed = morph.apply(mne.SourceEstimate(values, vertices, 0, 1, "sub-01"))
    for hemi, data in (("lh", morphed.lh_data), ("rh", morphed.rh_data)):
        atlas = freesurfer.read_annot(AVERAGE / f"{hemi}.aparc.annot")[0][:10_242]
        same = (data[:, 3:].argmax(axis=1) == atlas)[atlas > 0].mean()
        sphere, white = (
            freesurfer.read_geometry(REAL / f"{hemi}.{n}")[0] for n in ("sphere.reg", "white")
        )
        theirs = white[KDTree(sphere).query(100 * _get_ico_surface(5)["rr"])[1]]
        apart = np.linalg.norm(data[:, :3] - theirs, axis=1)[atlas > 0].mean()
        print(f"{hemi}: {same:.3f} in their parcels, {apart:.1f} mm from FreeSurfer's vertices")
        assert (same > 0.9, apart < 4) == (True, True)


def test_mnes_positions_in_mni_lie_where_fsaverage_has_those_vertices(from_mne):
    """A person's folds are not the average's, so only the whole can agree."""
    python = setting("ANATSEG").with_name("python")
    code = "import nilearn.datasets as d; print(d.fetch_surf_fsaverage().white_left)"
    path = subprocess.run([python, "-c", code], check=True, capture_output=True, text=True).stdout
    average = nb.load(path.strip()).agg_data("pointset")
    sphere = freesurfer.read_geometry(SUBJECT / "surf/lh.sphere.reg")[0]
    used = sphere[from_mne["sources"][0]["vertno"]]
    errors = (
        from_mne["left_in_mni"] - average[KDTree(100 * _get_ico_surface(5)["rr"]).query(used)[1]]
    )
    mean, each = np.linalg.norm(errors.mean(axis=0)), np.linalg.norm(errors, axis=1).mean()
    print(f"From fsaverage: {mean:.1f} mm as a whole, {each:.1f} mm each")
    assert (mean < 3, each < 8) == (True, True)


def test_mrtrix_finds_five_tissues_and_all_84_nodes():
    assert shutil.which("5ttgen"), "MRtrix3 is not on PATH"
    shell("MRtrix", MRTRIX=str(Path(shutil.which("5ttgen")).resolve().parents[1]))
    subprocess.run(["5ttcheck", "5tt.nii.gz"], check=True)
    tissues, volumes = voxels("5tt.nii.gz").sum(axis=(0, 1, 2)), table("volumes.tsv").volume_mm3
    deep = volumes.filter(regex="Thalamus|Caudate|Putamen|Pallidum|Accumbens").sum()
    assert tissues[1] == pytest.approx(deep, rel=0.001)
    assert tissues[4] == pytest.approx(volumes["WM-hypointensities"], abs=5)
    whole = volumes["brain"] + volumes.filter(like="Ventricle").sum()
    assert tissues.sum() == pytest.approx(whole, rel=0.001)
    nodes, left = voxels("nodes.nii.gz"), table("desc-Desikan2006_morph.tsv").volume_mm3
    assert np.unique(nodes).tolist() == [*range(85)]
    assert (nodes == 1).sum() == pytest.approx(left["ctx-lh-bankssts"], rel=0.005)


@HEMISPHERES
def test_two_parsers_read_our_own_tables_numbers_from_the_parcels_stats(hemi):
    ours, path = table("desc-Desikan2006_morph.tsv"), SUBJECT / f"stats/{hemi}.aparc.stats"
    stats = CorticalParcellationStats.read(path)
    rows = stats.structural_measurements
    expected = ours.loc[f"ctx-{hemi}-" + rows.structure_name]
    assert (len(rows), rows.notna().all(axis=None), stats.hemisphere[0]) == (34, True, hemi[0])
    np.testing.assert_array_equal(rows.average_thickness_mm, expected.thickness_mm)
    np.testing.assert_allclose(rows["surface_area_mm^2"], expected.area_mm2, atol=0.5)
    np.testing.assert_allclose(rows["gray_matter_volume_mm^3"], expected.volume_mm3, atol=0.5)
    whole = ours.loc[f"{stats.hemisphere.title()}-Cortex"]
    assert stats.whole_brain_measurements.mean_thickness_mm[0] == whole.thickness_mm
    thickness = readAparcStats(path, hemi)[2]
    for name in ("bankssts", "insula", "temporalpole"):
        assert thickness[f"aparc.{hemi}.{name}"] == ours.thickness_mm[f"ctx-{hemi}-{name}"]


def test_a_parser_reads_our_own_volumes_from_aseg_stats():
    found, ours = readAsegStats(SUBJECT / "stats/aseg.stats"), table("volumes.tsv").volume_mm3
    expected = {
        "EstimatedTotalIntraCranialVol": ours["intracranial"],
        "BrainSegNotVent": ours["brain"] - ours["Brain-Stem"],
        "rhCortex": ours["Right-Cerebral-Cortex"],
        **ours.filter(regex="Hippocampus|Putamen|Lateral-Ventricle|WM-hypo").to_dict(),
    }
    assert {name: found[f"aseg.{name}"] for name in expected} == pytest.approx(expected, abs=0.5)


def test_enigmas_tables_have_its_68_regions():
    exec(recipe("ENIGMA"), {})
    ours = table("desc-Desikan2006_morph.tsv")
    thickness, area = (pd.read_csv(f"CorticalMeasuresENIGMA_{n}Avg.csv") for n in ("Thick", "Surf"))
    assert thickness.shape == area.shape == (1, 1 + 68 + 5)
    assert thickness.R_bankssts_thickavg[0] == ours.thickness_mm["ctx-rh-bankssts"]
    assert area.filter(regex="^L_").sum(axis=1)[0] == pytest.approx(area.LSurfArea[0], rel=1e-4)
