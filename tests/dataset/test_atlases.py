"""Finding and reading the atlases of --atlas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bidsapp.anatomy.crossings import nearest_of
from bidsapp.cli.main import main
from bidsapp.dataset.atlases import find_atlases
from bidsapp.dataset.label_files import read_parcellation
from bidsapp.errors import UsageError
from bidsapp.labels import SIDES
from bidsapp.surfaces.fsaverage import fsaverage
from bidsapp.surfaces.icosphere import coarse_points, icosphere
from tests.atlases import LOBES, gifti, lobes, save_annot, save_pair
from tests.heads import DEMO, save

LEFT, RIGHT = SIDES
NAMES = dict(enumerate(LOBES))


def parsed(path):
    found = read_parcellation(path, LEFT)
    return {one.code: one.name for one in found.parcels}, found.numbers


@pytest.mark.parametrize(
    ("keys", "names"),
    [
        ([0, 1, 2, 3], LOBES),
        ([-1, 1, 2, 3], LOBES),
        ([1000, 1001, 1002, 1003], [f"ctx-lh-{name}" for name in LOBES]),
        ([65793, 8589944, 947712, 1200], ["Background+FreeSurfer_Defined_Medial_Wall", *LOBES[1:]]),
        ([7, 0, 1, 2], ["Medial_wall", *LOBES[1:]]),
        ([0, 1, 2, 3], ["???", *LOBES[1:]]),
    ],
    ids=["plain", "negative", "FreeSurfer's codes", "colours", "from 0", "Workbench"],
)
def test_however_a_gifti_numbers_its_parcels_they_are_the_same(tmp_path, keys, names):
    table = dict(zip(keys, names, strict=True)) | {500: "in no vertex"}
    parcels, numbers = parsed(save(gifti(np.array(keys)[lobes(LEFT)], table), tmp_path / "a.gii"))
    assert parcels == {1: "back", 2: "middle", 3: "front"}
    np.testing.assert_array_equal(numbers, lobes(LEFT))


def test_an_annots_rows_are_its_numbers_and_a_stray_colour_is_no_parcel(tmp_path):
    keys = np.array([0, 1, 3, 4])[lobes(LEFT)]
    path = save_annot(
        keys, ["unknown", "back", "corpuscallosum", "middle", "front"], tmp_path / "a.annot"
    )
    content = bytearray(path.read_bytes())
    content[8:12] = (12345).to_bytes(4, "big")
    parcels, numbers = parsed(save(bytes(content), path))
    assert (parcels, keys[0] > 0, numbers[0]) == ({1: "back", 3: "middle", 4: "front"}, True, 0)
    np.testing.assert_array_equal(numbers[1:], keys[1:])


@given(st.lists(st.text("ab <&é", max_size=3), min_size=3, max_size=3))
def test_any_names_become_distinct_words_with_distinct_colours(tmp_path_factory, names):
    image = gifti(lobes(LEFT), dict(enumerate(names, 1)))
    parcels = read_parcellation(save(image, tmp_path_factory.mktemp("a") / "a.gii"), LEFT).parcels
    assert [len(one.name.split()) for one in parcels] == [1, 1, 1]
    assert len({one.name for one in parcels}) == len({one.color for one in parcels}) == 3


@pytest.mark.parametrize("divisions", [3, 4])
def test_under_10k_both_orders_of_the_vertices_give_one_atlas(tmp_path, divisions):
    ours, theirs = icosphere(divisions).points, coarse_points(divisions)
    # As FreeSurfer's own files begin.
    np.testing.assert_allclose(
        theirs[:14], ours[[0, 2, 3, 4, 5, 1, 7, 8, 9, 10, 6, 11, 15, 16]], atol=1e-6
    )
    for points in (ours, theirs):
        numbers = parsed(save_annot(lobes(LEFT, points), LOBES, tmp_path / "a.annot"))[1]
        np.testing.assert_array_equal(numbers, lobes(LEFT, ours))


def test_the_wall_goes_to_its_neighbours_but_what_an_atlas_leaves_out_stays_out(tmp_path):
    part = save_pair(tmp_path, lambda side: lobes(side) * (lobes(side) == 3), name="part")
    whole, part = find_atlases([f"A={save_pair(tmp_path)}", f"B={part}"])
    for side in SIDES:
        cortex, given = fsaverage(side).cortex, lobes(side)
        np.testing.assert_array_equal(whole.sides[side].numbers[cortex], given[cortex])
        np.testing.assert_array_equal(part.sides[side].numbers[cortex] > 0, given[cortex] == 3)
        assert whole.sides[side].numbers.all()
        assert 0.05 < (part.sides[side].numbers[~cortex] > 0).mean() < 0.5
    assert (whole.is_doubtful, part.is_doubtful) == (False, False)


def test_a_wider_wall_and_a_speck_are_filled_and_a_hole_in_the_cortex_is_not(tmp_path):
    points = icosphere(5).points

    def keys(side):
        wall = nearest_of(points[~fsaverage(side).cortex], points)[0] < 0.14
        return lobes(side) * ~(wall | hole | (np.arange(len(points)) == 11))

    hole = np.linalg.norm(points - points[0], axis=1) < 0.2
    (atlas,) = find_atlases([f"A={save_pair(tmp_path, keys)}"])
    assert 0.085 < (keys(LEFT) == 0).mean() - hole.mean() < 0.11
    np.testing.assert_array_equal(atlas.sides[LEFT].numbers == 0, hole)


def test_exchanged_sides_are_doubted(tmp_path):
    exchanged = save_pair(tmp_path, lambda side: lobes(SIDES[not side.is_right]))
    assert find_atlases([f"A={exchanged}"])[0].is_doubtful


@pytest.mark.parametrize(
    ("left", "right"),
    [
        ("tpl_hemi-L_dseg.label.gii", "tpl_hemi-R_dseg.label.gii"),
        ("Lausanne.L.label.gii", "Lausanne.R.label.gii"),
        ("my atlas_left.gii", "my atlas_right.gii"),
        ("lh.scale_L.gii", "rh.scale_L.gii"),
    ],
)
def test_the_right_file_is_found_and_counts_in_the_checksum(tmp_path, left, right):
    word, found = f"A={save(gifti(lobes(LEFT), NAMES), tmp_path / left)}", []
    for name in ("one", "other"):
        save(gifti(lobes(RIGHT), NAMES | {1: name}), tmp_path / right)
        found += find_atlases([word])
    assert [atlas.sides[RIGHT].parcels[0].name for atlas in found] == ["one", "other"]
    assert repr(found[0]) != repr(found[1])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gifti(np.ones(32_492, int), {}), "it has 32,492 vertices, and fsaverage has 642"),
        (gifti(lobes(LEFT) / 2, {}), "one whole number for each vertex"),
        (gifti(lobes(LEFT) * 0, NAMES), "it has 0 parcels"),
        (gifti(np.arange(10_242), {}), "it has 10241 parcels"),
        (gifti(lobes(LEFT), {}, AnatomicalStructurePrimary="CortexRight"), "not of the left"),
        (gifti(lobes(LEFT), NAMES).to_bytes()[:900], "not a whole .gii file"),
        (b"", "not a whole .gii file"),
    ],
    ids=["fsLR", "measures", "blank", "too many", "right", "truncated", "empty"],
)
def test_a_file_that_is_no_atlas_of_fsaverage_is_refused_by_name(tmp_path, content, cause):
    with pytest.raises(UsageError, match=f"lh.a.gii: .*{cause}"):
        read_parcellation(save(content, tmp_path / "lh.a.gii"), LEFT)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["A=lh.alone.annot"], "the right hemisphere's rh.alone.annot is not beside it"),
        (["A=lh.none.annot"], "lh.none.annot: cannot be read"),
        (["A=lh.cut.annot"], "lh.cut.annot: not a whole .annot file"),
        (["A=rh.lobes.annot"], "give the left hemisphere's file"),
        (["A=lh.lobes.nii"], "an atlas is an .annot or a .label.gii"),
        (["lh.lobes.annot"], "as in --atlas NAME=lh.lobes.annot"),
        (["my_atlas=lh.lobes.annot"], "only letters and digits"),
        (["dkt=lh.lobes.annot"], "the name dkt is taken by one of anatseg's own files"),
        (["A=lh.lobes.annot", "a=lh.lobes.annot"], "the name a is taken by another atlas"),
        (["Desikan2006"], "run `anatseg-fetch Desikan2006`"),
    ],
)
def test_a_wrong_atlas_is_refused_before_any_work(tmp_path, monkeypatch, capsys, words, cause):
    monkeypatch.chdir(tmp_path)
    content = save_pair(tmp_path).read_bytes()
    for name, size in (("lh.alone", None), ("lh.cut", 50_000), ("rh.cut", None)):
        save(content[:size], tmp_path / f"{name}.annot")
    assert main([str(DEMO), "out", "participant", "--atlas", *words]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert (cause in line, (tmp_path / "out").exists()) == (True, False)


def test_the_name_of_a_labs_model_is_taken(tmp_path):
    with pytest.raises(UsageError, match="the name Lobes is taken by your model"):
        find_atlases([f"Lobes={save_pair(tmp_path)}"], "lobes")
