import csv

import numpy as np
import pytest
import torch

from bidsapp.cli.train import main as train
from bidsapp.errors import UsageError
from bidsapp.imaging.grids.resample import lattice, resample_labels
from bidsapp.labels import PARCELS
from bidsapp.models.file import load_model, load_segmenter
from bidsapp.models.hemisphere import LEFT_GRID
from bidsapp.training.parcels.hemispheres import read_hemispheres
from bidsapp.training.parcels.variation import look_at, redrawn
from tests.heads import dice, head, save

RECIPE = """
format_version = 2
[model]
name = "tiny"
task = "parcellate"
voxel_mm = 4
arguments = { widths = [8, 8], encoder_depths = [1, 1], decoder_depths = [1], head = 16 }
[data]
label_maps = ["*.nii"]
validation = ["other.nii"]
[training]
steps = 40
patches = [[1, 32]]
voxels_per_step = 1000
learning_rate = 0.04
"""
GRID = LEFT_GRID.at_resolution(4.0)


@pytest.fixture(scope="module")
def folder(demo, tmp_path_factory):
    """The demo's cortex, with the superior frontal parcel in front and the cuneus behind."""
    folder = tmp_path_factory.mktemp("parcels")
    labels = resample_labels(demo.image("desc-structures_dseg"), head(2.0).grid)
    front = lattice(labels.data.shape, labels.affine)[..., 1].numpy() > -20
    parcels = np.where(front, 28, 5) + np.where(labels.data == 3, 1000, 2000)
    codes = np.where(np.isin(labels.data, (3, 42)), parcels, labels.data).astype(np.int16)
    for name in ("one", "other"):
        save(labels.like(codes), folder / f"{name}.nii")
    save(labels, folder / "plain" / "labels.nii")
    return folder


@pytest.fixture(scope="module")
def sides(folder):
    points = lattice(GRID.shape, GRID.affine)
    return [look_at(one, points) for one in read_hemispheres(folder / "one.nii", 4.0)]


def test_the_right_hemisphere_is_mirrored_onto_the_left(sides):
    (left, left_parcels), (right, right_parcels) = sides
    assert dice(*((shares.sum(dim=0) > 0.5).numpy() for shares in (left, right))) > 0.9
    for parcels in (left_parcels, right_parcels):
        names = {PARCELS[index - 1].name for index in parcels.unique()[1:]}
        assert names == {"cuneus", "superiorfrontal"}


def test_redrawn_tissues_are_still_shares_and_differ_a_little(sides):
    shares, _ = sides[0]
    for seed in range(5):
        varied = redrawn(np.random.default_rng(seed), shares, GRID)
        assert varied.min() >= 0
        assert varied.sum(dim=0).max() < 1.05
        assert 0.01 < (varied - shares).abs().sum() / shares.sum() < 0.4


def test_a_parcellator_learns_its_parcels_and_is_no_segmenter(folder):
    assert train([str(save(RECIPE, folder / "recipe.toml")), str(folder / "run")]) == 0
    *_, last = csv.DictReader((folder / "run/history.tsv").open(), delimiter="\t")
    assert min(float(last[f"dice_{name}"]) for name in ("cuneus", "superiorfrontal")) > 0.9
    model = load_model(folder / "run/tiny.safetensors")
    assert model.spec.parcellates
    assert torch.equal(model.atlas.flatten(1).any(dim=1).nonzero()[:, 0], torch.tensor([0, 3, 26]))
    with pytest.raises(UsageError, match="a parcellator, not a segmenter"):
        load_segmenter(folder / "run/tiny.safetensors")


def test_the_number_of_workers_changes_no_weight(folder):
    short = RECIPE.replace("steps = 40", "steps = 3").replace('validation = ["other.nii"]', "")
    recipe, weights = str(save(short, folder / "short.toml")), []
    for workers in "02":
        assert train([recipe, str(folder / workers), "--workers", workers]) == 0
        weights.append(load_model(folder / workers / "tiny.safetensors").network.state_dict())
    torch.testing.assert_close(*weights, rtol=0, atol=0)


def test_a_map_without_parcels_is_refused_by_name(folder, capsys):
    recipe = save(RECIPE.replace('validation = ["other.nii"]', ""), folder / "plain/recipe.toml")
    assert train([str(recipe), str(folder / "refused")]) == 65
    assert "labels.nii: no DKT parcel on the left" in capsys.readouterr().err
