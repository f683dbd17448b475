"""An ensemble of format 3 must open in every release. Never rewrite the files of ensemble-3/.

It has two very small networks with random weights, and labels of both sides.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch

from bidsapp.errors import UsageError
from bidsapp.models.custom import mni_grid_of, predict_labels
from bidsapp.models.devices import CPU
from bidsapp.models.file import load_model, save_model
from bidsapp.models.tiles import predict
from bidsapp.training.recipes.reading import read_recipe
from tests.stored.test_format_2 import assert_written_as_it_was, unpacked

FILE = Path(__file__).with_name("ensemble-3") / "tiny.safetensors.gz"
IMAGE = torch.tensor(np.random.RandomState(0).normal(size=(1, 24, 28, 24)), dtype=torch.float32)


def test_it_still_gives_its_probabilities_and_is_what_its_recipe_describes(tmp_path, float32):
    model = unpacked(FILE, tmp_path)
    values = predict_labels(model, IMAGE, torch.ones(24, 28, 24, dtype=torch.bool), CPU)
    assert values[5000].tolist() == pytest.approx([0.17916, 0.24424, 0.32482, 0.25178], rel=1e-4)
    recipe, spec = read_recipe(FILE.with_name("recipe.toml"))
    assert (recipe.split.ensemble, spec.custom.opposites) == (2, (0, 3, 2, 1))
    assert_written_as_it_was(FILE, tmp_path)


def test_a_voxel_gets_the_mean_of_each_network_on_it_and_on_its_mirror_image(tmp_path, float32):
    model, asked = unpacked(FILE, tmp_path), IMAGE[0] > 2
    voxels, grid = asked.nonzero(), mni_grid_of(model)
    across = torch.tensor([23, 0, 0]) + voxels * torch.tensor([-1, 1, 1])
    plain = [predict(one, IMAGE, grid, voxels, CPU) for one in model.members]
    mirrored = [predict(one, IMAGE.flip(1), grid, across, CPU) for one in model.members]
    assert (plain[0] - plain[1]).abs().max() > 0.01
    expected = (sum(plain) + sum(mirrored)[:, [0, 3, 2, 1]]) / 4
    torch.testing.assert_close(predict_labels(model, IMAGE, asked, CPU), expected)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"members": 3}, "weights do not fit"),
        ({"members": 1}, "weights do not fit"),
        ({"opposites": (0, 4, 2, 1)}, "metadata is absent or wrong"),
    ],
)
def test_a_file_that_contradicts_itself_is_refused(tmp_path, change, cause):
    model = unpacked(FILE, tmp_path)
    spec = model.spec.model_copy(update={"custom": model.spec.custom.model_copy(update=change)})
    save_model(replace(model, spec=spec), tmp_path / "wrong.safetensors")
    with pytest.raises(UsageError, match=cause):
        load_model(tmp_path / "wrong.safetensors")
