"""What users stored in format 3 must open in every release. Never rewrite the files of format-3/.

They are the run of a very small network that learns a FLAIR and consistency, on the demo head.
"""

from pathlib import Path

import numpy as np
import pytest
import torch

from bidsapp.imaging.registration.mni import MNI_GRID
from bidsapp.models.tiles import predict
from bidsapp.training.recipes.reading import read_recipe
from bidsapp.training.recipes.resuming import check_resumable
from tests.stored.test_format_2 import (
    assert_checkpoint_holds_the_model,
    assert_written_as_it_was,
    unpacked,
)

RUN = Path(__file__).with_name("format-3") / "run"


def test_a_model_file_still_takes_three_contrasts_in_one_pass(tmp_path, float32):
    model = unpacked(RUN / "tiny.safetensors.gz", tmp_path)
    image = torch.tensor(np.random.RandomState(0).normal(size=(3, 8, 8, 8)), dtype=torch.float32)
    grid = MNI_GRID.crop((slice(100, 108),) * 3)
    values = predict(model, image, grid, torch.tensor([[4, 4, 4]]), torch.device("cpu"))[0]
    assert (model.spec.mirror, model.spec.borders) == (False, "reference")
    assert values[[1, 18, 19, 20]].tolist() == pytest.approx(
        [0.63852, 0.002802, 0.20431, 0.60085], rel=1e-3
    )


def test_a_checkpoint_still_resumes_under_its_recipe(tmp_path):
    recipe, spec = read_recipe(RUN / "recipe.toml")
    assert (recipe.consistency.volumes, recipe.data.scans[0].redrawn) == (0.5, ("putamen",))
    assert check_resumable(recipe, RUN) == {RUN: 100}
    assert_checkpoint_holds_the_model(RUN, recipe, spec, tmp_path)


def test_a_model_of_format_2_is_mirrored_and_is_written_as_it_was(tmp_path):
    path = RUN.parents[1] / "format-2/run/tiny.safetensors.gz"
    spec = unpacked(path, tmp_path).spec
    assert (spec.mirror, spec.borders) == (True, "all")
    assert_written_as_it_was(path, tmp_path)
