"""The demo in FreeSurfer's layout, as nibabel and sMRIPrep read it."""

import re

import nibabel as nb
import numpy as np
import pytest
import SimpleITK as sitk
from nibabel import freesurfer
from nibabel.affines import apply_affine
from scipy import ndimage

from bidsapp.anatomy.crossings import nearest_of
from bidsapp.cli.main import main
from bidsapp.imaging.grids.resample import resample_labels
from bidsapp.labels import SIDES
from bidsapp.surfaces.fsaverage import fsaverage
from bidsapp.surfaces.icosphere import icosphere
from tests.heads import dice, read, rows_of


@pytest.fixture
def subject(grown):
    return grown.scratch / "freesurfer" / "sub-colin"


def stats(path):
    """Its measures, and its rows by their names."""
    text = path.read_text()
    columns = re.search("# ColHeaders (.*)", text)[1].split()
    lines = (line.split() for line in text.splitlines() if not line.startswith("#"))
    rows = [dict(zip(columns, cells, strict=True)) for cells in lines]
    measures = re.findall(r"# Measure \w+, (\w+), [^,]+, ([\d.]+),", text)
    return {n: float(v) for n, v in measures}, {row["StructName"]: row for row in rows}


def test_it_has_what_fmriprep_reads_and_the_run_ends_with_the_flags_for_it(grown, subject):
    from smriprep.utils.bids import collect_derivatives

    images = "orig", "T1", "brain", "brainmask", "aseg", "aparc+aseg", "ribbon", "wmparc"
    headers = [nb.load(subject / f"mri/{name}.mgz") for name in images]
    assert {(one.shape, nb.aff2axcodes(one.affine), one.affine.tobytes()) for one in headers} == {
        ((256, 256, 256), ("L", "I", "A"), headers[0].affine.tobytes())
    }
    found = collect_derivatives(grown.output, "colin", ["fsnative"])["transforms"]["fsnative"]
    moved = [sitk.ReadTransform(path).TransformPoint((1, 2, 3)) for path in found.values()]
    assert moved == [(1, 2, 3)] * 2
    flags = f"anatseg={grown.output} --fs-subjects-dir {subject.parent} --fs-no-resume --no-msm"
    assert f"For fMRIPrep: --derivatives {flags} --cifti-output\n" in grown.process.stdout
    assert "anatseg made this folder" in (subject / "README").read_text()


def test_its_volumes_are_the_native_ones(grown, subject):
    def back(name):
        return resample_labels(read(subject / f"mri/{name}.mgz"), native.grid).data

    native = grown.image("desc-structures_dseg")
    plaques = back("aseg") == 77
    for name, ours in (("aseg", "structures"), ("DKT+aseg", "DKT"), ("aparc+aseg", "Part")):
        expected = grown.image(f"desc-{ours}_dseg").data
        expected = np.where(plaques, 77, expected * (expected != 24))
        assert (back(name) == expected)[native.data > 0].mean() > (
            0.98 if ours == "DKT" else 0.9999
        )
    assert plaques.sum() == grown.image("desc-lesion_mask").data.sum()
    assert np.median(back("T1")[native.data == 2]) == pytest.approx(110, abs=1)
    assert dice(back("brainmask") > 0, native.data > 0) > 0.999
    inside = native.data > 0
    assert np.corrcoef(back("orig")[inside], back("T1")[inside])[0, 1] > 0.95
    ribbon = back("ribbon")
    assert [np.unique(ribbon[native.data == code]).tolist() for code in (3, 4, 49, 17, 8)] == [
        [3], [2], [41], [0], [0]
    ]  # fmt: skip


def test_white_matter_takes_the_parcel_within_5_mm(subject):
    wmparc, parcels = (
        read(subject / f"mri/{n}.mgz").data[130:200] for n in ("wmparc", "aparc+aseg")
    )
    white = parcels == 2
    np.testing.assert_array_equal(
        wmparc[~white & (parcels != 41)], parcels[~white & (parcels != 41)]
    )
    mm, nearest = ndimage.distance_transform_edt(parcels < 1000, return_indices=True)
    assert (wmparc[white & (mm > 7)] == 5001).mean() > 0.99
    assert (wmparc == parcels[tuple(nearest)] + 2000)[white & (mm < 4)].mean() > 0.9
    names = dict(
        line.split()[:2] for line in (subject / "mri/wmparc.lut.txt").read_text().splitlines()
    )
    assert ({*map(str, np.unique(wmparc))} <= names.keys(), names["4001"]) == (
        True,
        "wm-rh-bankssts",
    )


@pytest.mark.parametrize("side", SIDES)
def test_its_surfaces_are_ours_in_tkr_ras_and_reach_mni_by_talairach(grown, subject, side):
    def ours(name):
        return nb.load(grown.path(f"hemi-{side.name[0]}_{name}.gii")).agg_data()

    header, start = nb.load(subject / "mri/T1.mgz").header, f"{subject}/surf/{side.short}"
    to_scanner = header.get_vox2ras() @ np.linalg.inv(header.get_vox2ras_tkr())
    for name in ("pial", "midthickness", "white"):
        points, faces, grid = freesurfer.read_geometry(f"{start}.{name}", read_metadata=True)
        np.testing.assert_allclose(
            apply_affine(to_scanner, points), ours(f"{name}.surf")[0], atol=1e-4
        )
        np.testing.assert_array_equal(faces, ours(f"{name}.surf")[1])
        assert grid["cras"] == pytest.approx(header["Pxyz_c"])
    registered = freesurfer.read_geometry(f"{start}.sphere.reg")[0]
    np.testing.assert_array_equal(registered, ours("space-fsaverage_desc-reg_sphere.surf")[0])
    for name in ("curv", "sulc", "thickness"):
        np.testing.assert_array_equal(
            freesurfer.read_morph_data(f"{start}.{name}"), ours(f"{name}.shape")
        )
    cortex = freesurfer.read_label(subject / f"label/{side.short}.cortex.label")
    np.testing.assert_array_equal(cortex, np.flatnonzero(ours("thickness.shape")))
    for name, own in (("aparc.DKTatlas", "DKT"), ("Lobes", "Lobes"), ("aparc", "Part")):
        keys = freesurfer.read_annot(subject / f"label/{side.short}.{name}.annot")[0]
        np.testing.assert_array_equal(keys.clip(0), ours(f"desc-{own}_dseg.label"))
        np.testing.assert_array_equal(np.flatnonzero(keys >= 0), cortex)

    text = (subject / "mri/transforms/talairach.xfm").read_text().partition("Transform =")[2]
    matrix = np.array([*text.replace(";", "").split(), 0, 0, 0, 1], float).reshape(4, 4)
    in_mni = apply_affine(matrix @ to_scanner, points)
    errors = (
        in_mni[nearest_of(registered, 100 * icosphere(5).points)[1]] - fsaverage(side).white.points
    )
    assert np.linalg.norm(errors.mean(axis=0)) < 3


def test_its_tables_have_the_numbers_of_our_own(grown, subject):
    volumes = {row["name"]: float(row["volume_mm3"]) for row in rows_of(grown.path("volumes.tsv"))}
    measures, rows = stats(subject / "stats/aseg.stats")
    assert {n: float(row["Volume_mm3"]) for n, row in rows.items()}.items() <= volumes.items()
    assert (len(rows), measures["eTIV"]) == (26, pytest.approx(volumes["intracranial"]))
    assert measures["TotalGrayVol"] - volumes["Left-VentralDC"] - volumes[
        "Right-VentralDC"
    ] == pytest.approx(volumes["GM"])
    assert measures["BrainSegVolNotVent"] == pytest.approx(volumes["brain"] - volumes["Brain-Stem"])
    shades = [
        float(rows[name]["normMean"]) for name in ("4th-Ventricle", "Left-Caudate", "Brain-Stem")
    ]
    assert shades == sorted(shades)

    table = {row["name"]: row for row in rows_of(grown.path("desc-DKT_morph.tsv"))}
    measures, rows = stats(subject / "stats/rh.aparc.DKTatlas.stats")
    assert (len(rows), measures["MeanThickness"]) == (
        31,
        float(table["Right-Cortex"]["thickness_mm"]),
    )
    for name, row in rows.items():
        ours = [
            float(table[f"ctx-rh-{name}"][c]) for c in ("area_mm2", "volume_mm3", "thickness_mm")
        ]
        theirs = [float(row[column]) for column in ("SurfArea", "GrayVol", "ThickAvg")]
        assert (theirs[:2], theirs[2]) == (pytest.approx(ours[:2], abs=0.5), ours[2])
        assert 0.05 < float(row["MeanCurv"]) < 0.2


def test_the_set_is_done_again_for_another_folder_and_not_for_this_one(grown, subject, capsys):
    command = [*grown.process.args[1:], "--dry-run"]
    for folder, said in ((subject.parent, "up to date"), (subject.with_name("new"), "is missing")):
        assert main([*command, "--fs-subjects-dir", str(folder)]) == 0
        assert said in capsys.readouterr().out
