import hashlib
import subprocess

import pytest
import torch

from bidsapp.errors import UsageError
from bidsapp.files import sha256
from bidsapp.installed import shipped_model
from bidsapp.models.file import load_model, save_model
from bidsapp.training.initialisation import initial_model
from bidsapp.training.recipes.reading import read_recipe
from bidsapp.training.recipes.released import Released, released_file
from tests.heads import save

EARLIER = b"earlier weights"
CHECKSUM = hashlib.sha256(EARLIER).hexdigest()
RECIPE = """
model = { name = "new", task = "segment" }
training.steps = 1
data.label_maps = ["*.nii"]
"""


@pytest.fixture
def commit(tmp_path):
    """Of a repository in `tmp_path`, whose adult model has been replaced since."""
    git = ["git", "-C", tmp_path, "-c", "user.name=test", "-c", "user.email=test@example.org"]
    subprocess.run([*git, "init", "-q"], check=True)
    for content in (EARLIER, b"later weights"):
        save(content, tmp_path / "bidsapp/data/models/adult.safetensors")
        subprocess.run([*git, "add", "."], check=True)
        subprocess.run([*git, "commit", "-qm", "Ship a model"], check=True)
    return subprocess.check_output([*git, "rev-parse", "HEAD~"], text=True).strip()


def test_the_shipped_file_serves_while_it_has_the_checksum(tmp_path):
    model = Released(name="adult", commit="0" * 7, sha256=sha256(shipped_model("adult")))
    assert released_file(model, tmp_path, tmp_path) == shipped_model("adult")


def test_a_replaced_model_comes_from_the_clone_and_then_from_the_cache(tmp_path, commit):
    model = Released(name="adult", commit=commit, sha256=CHECKSUM)
    for clone in (tmp_path / "bidsapp", tmp_path / "absent"):
        assert released_file(model, clone, tmp_path / "cache").read_bytes() == EARLIER


def test_another_checksum_is_refused(tmp_path, commit):
    with pytest.raises(UsageError, match="checksum is not the recipe's"):
        released_file(Released(name="adult", commit=commit, sha256="0" * 64), tmp_path, tmp_path)


def test_without_a_clone_the_error_says_how_to_get_the_file(tmp_path):
    model = Released(name="adult", commit="abcdef0", sha256=CHECKSUM)
    with pytest.raises(UsageError, match=r"git cat-file blob abcdef0:bidsapp/data/models/adult"):
        released_file(model, tmp_path, tmp_path)


def test_outputs_for_lesions_start_silent_and_leave_the_others_as_they_were(tmp_path):
    adult = load_model(shipped_model("adult"))
    without = adult.spec.model_copy(update={"lesions": (), "borders": "all"})
    plain = initial_model(without, 0, shipped_model("adult"), list)
    save_model(plain, tmp_path / "plain.safetensors")
    new = initial_model(adult.spec, 0, tmp_path / "plain.safetensors", list).network
    old = adult.network
    features = torch.randn(5, old.classifier.in_features)
    before, after = old.classifier(features), new.classifier(features)
    torch.testing.assert_close(after[:, [*range(18), -1]], before[:, [*range(18), -1]])
    assert after[:, 18:20].sigmoid().max() < 0.02


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ('data.brain_maps = ["*.mgz"]', "data.brain_maps needs format_version = 2"),
        ("lesions.focal_share = 0.1", "lesions needs format_version = 2"),
        ("format_version = 2\nlesions.plaque_share = 0.1", "plaque_maps"),
        ('data.scans = [{ T1w = "a.nii" }]', "need labelled_by"),
        ('data.validation = [{ T1w = "a.nii" }]', "validation scans need labels"),
    ],
)
def test_keys_that_need_others_are_refused_alone(tmp_path, lines, cause):
    with pytest.raises(UsageError, match=cause):
        read_recipe(save(RECIPE + lines, tmp_path / "recipe.toml"))
