"""What users stored in format 2 must open in every release. Never rewrite the files of format-2/.

They are the run of a very small network with outputs for lesions, on a phantom and the demo head.
"""

import gzip
import json
from pathlib import Path

import numpy as np
import pytest
import safetensors
import torch

from bidsapp.imaging.registration.mni import MNI_GRID
from bidsapp.models.file import load_model, save_model
from bidsapp.models.spec import build_network
from bidsapp.models.tiles import predict
from bidsapp.training.checkpoint import load_checkpoint
from bidsapp.training.optimiser import Optimisers
from bidsapp.training.recipes.reading import read_recipe
from bidsapp.training.recipes.resuming import check_resumable
from tests.heads import save

RUN = Path(__file__).with_name("format-2") / "run"


def unpacked(path, folder):
    return load_model(save(gzip.decompress(path.read_bytes()), folder / path.stem))


def assert_checkpoint_holds_the_model(run, recipe, spec, folder):
    network = build_network(spec)
    load_checkpoint(run / "checkpoint.safetensors", network, Optimisers(network, recipe.training))
    stored = unpacked(run / "tiny.safetensors.gz", folder).network
    torch.testing.assert_close(network.state_dict(), stored.state_dict(), rtol=1e-3, atol=1e-4)


def assert_written_as_it_was(path, folder):
    save_model(unpacked(path, folder), folder / "again.safetensors")
    before, after = (
        json.loads(safetensors.safe_open(folder / name, "pt").metadata()["anatseg"])
        for name in (path.stem, "again.safetensors")
    )
    assert after == before


def test_a_model_file_still_gives_its_classes_lesions_and_side(tmp_path, float32):
    model = unpacked(RUN / "tiny.safetensors.gz", tmp_path)
    image = torch.tensor(np.random.RandomState(0).normal(size=(2, 8, 8, 8)), dtype=torch.float32)
    grid = MNI_GRID.crop((slice(100, 108),) * 3)
    values = predict(model, image, grid, torch.tensor([[4, 4, 4]]), torch.device("cpu"))[0]
    assert model.spec.lesions == ("white-matter", "other")
    assert values[:18].sum() == pytest.approx(1)
    assert values[[1, 18, 19, 20]].tolist() == pytest.approx(
        [0.6082, 2.6876e-05, 0.16983, 0.41517], rel=1e-3
    )


def test_a_checkpoint_still_resumes_under_its_recipe(tmp_path):
    recipe, spec = read_recipe(RUN / "recipe.toml")
    assert recipe.data.labelled_by.segmenter.commit == "bb6bbd0"
    assert check_resumable(recipe, RUN) == {RUN: 100}
    assert_checkpoint_holds_the_model(RUN, recipe, spec, tmp_path)


def test_a_model_without_lesions_is_still_written_in_format_1(tmp_path):
    assert_written_as_it_was(RUN.parents[1] / "format-1/run/lab.safetensors.gz", tmp_path)
