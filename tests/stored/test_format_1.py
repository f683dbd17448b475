"""What users stored in format 1 must open in every release. Never rewrite the files of format-1/.

They come from the demo head: an output folder without its images, and a very small network's run.
"""

import csv
import gzip
import json
import shutil
import zlib
from pathlib import Path

import numpy as np
import pytest
import safetensors.torch
import torch

import bidsapp
from bidsapp.errors import UsageError
from bidsapp.models.file import load_model
from bidsapp.models.spec import build_network
from bidsapp.networks.table import ARCHITECTURES
from bidsapp.outputs.names import ScanId
from bidsapp.training.checkpoint import load_checkpoint
from bidsapp.training.labelled.examples import Example
from bidsapp.training.labelled.split_file import keep_split
from bidsapp.training.optimiser import Optimisers
from bidsapp.training.recipes.reading import read_recipe
from bidsapp.training.recipes.resuming import check_resumable
from tests.heads import DEMO, DEMO_HEAD, dice, run, save

STORED = Path(__file__).with_name("format-1")


@pytest.fixture
def model_file(tmp_path):
    content = gzip.decompress((STORED / "run/lab.safetensors.gz").read_bytes())
    return save(content, tmp_path / "lab.safetensors")


def test_a_model_file_still_segments(demo, model_file):
    found = bidsapp.segment(DEMO_HEAD, model=model_file, device="cpu").structures.get_fdata()
    for code in (1, 2):
        assert dice(found == code, demo.image("dseg").data == code) > 0.8


def test_a_checkpoint_still_resumes_under_its_recipe(model_file):
    recipe, _ = read_recipe(STORED / "run/recipe.toml")
    assert check_resumable(recipe, STORED / "run") == {STORED / "run": 100}
    model, path = load_model(model_file), STORED / "run/checkpoint.safetensors"
    network = build_network(model.spec)
    optimisers = Optimisers(network, recipe.training)
    progress = load_checkpoint(path, network, optimisers)
    assert progress.history[-1]["loss"] == pytest.approx(0.790, abs=1e-3)
    torch.testing.assert_close(network.state_dict(), model.network.state_dict(), rtol=0, atol=0)
    for optimiser in optimisers.parts:
        for weight in optimiser.param_groups[0]["params"]:
            sizes = {value.numel() for value in optimiser.state[weight].values() if value.ndim}
            assert sizes == {weight.numel()}


def test_a_runs_record_of_its_subjects_still_accepts_their_files():
    examples = [Example(ScanId(name, ""), {"T1w": [[DEMO_HEAD]]}, DEMO_HEAD) for name in "ab"]
    keep_split({"a": "train", "b": "test"}, examples, STORED / "run")
    with pytest.raises(UsageError, match="other subjects"):
        keep_split({"a": "test", "b": "train"}, examples, STORED / "run")


def test_an_output_folder_still_gives_its_tables_and_reports(tmp_path):
    out = shutil.copytree(STORED / "out", tmp_path / "out")
    assert run(DEMO, out, "group").returncode == 0
    with (out / "group_volumes.tsv").open() as table:
        colin, empty = csv.DictReader(table, delimiter="\t")
    assert (colin["status"], empty["status"]) == ("ok", "failed")
    assert float(colin["Left-Hippocampus"]) == 5961.0
    assert "the file is empty" in (out / "group.html").read_text()
    assert run(DEMO, out, "participant", "--reports-only").returncode == 0
    assert "sub-colin/figures/sub-colin_desc-tissues.jpg" in (out / "sub-colin.html").read_text()


def weights_by_name(shapes):
    """Stands in for megabytes of trained weights: a layer that is renamed gets other values."""
    weights = {}
    for name, value in shapes.items():
        noise = np.random.RandomState(zlib.crc32(name.encode())).uniform(-1, 1, value.shape)
        scaled = noise * (3 / value[0].numel()) ** 0.5 if value.ndim > 1 else 0.5 + noise / 4
        weights[name] = torch.tensor(scaled, dtype=torch.float32)
    return weights


def logits_of(metadata, folder):
    with torch.device("meta"):
        shapes = ARCHITECTURES[metadata["architecture"]](1, 2, **metadata["arguments"]).state_dict()
    path = folder / "paper.safetensors"
    safetensors.torch.save_file(weights_by_name(shapes), path, {"anatseg": json.dumps(metadata)})
    model = load_model(path)
    shape = [model.spec.window.side + 2 * model.network.margin] * model.network.dimensions
    image = np.random.RandomState(0).normal(size=[1, 1, *shape])
    with torch.no_grad():
        logits = model.network(torch.tensor(image, dtype=torch.float32)).flatten()
    return logits[:: len(logits) // 4 + 1].tolist()


PAPERS = json.loads((STORED / "papers.json").read_text())


@pytest.mark.parametrize("name", PAPERS["networks"])
def test_a_papers_network_still_computes_the_same_from_its_weights(name, tmp_path):
    stored = PAPERS["networks"][name]
    logits = logits_of(PAPERS["metadata"] | stored["metadata"], tmp_path)
    assert logits == pytest.approx(stored["logits"], rel=1e-3, abs=1e-4)
