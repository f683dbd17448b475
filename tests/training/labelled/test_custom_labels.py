"""From a lab's labels to `anatseg --model`, on coarse, stripped copies of the demo head."""

import json
import shutil
import subprocess
import sys

import nibabel as nb
import numpy as np
import pytest
import torch

import bidsapp
from bidsapp.cli.train import main
from bidsapp.dataset.ages import Ages
from bidsapp.dataset.discovery import discover
from bidsapp.dataset.scans import plan_scan
from bidsapp.errors import UsageError
from bidsapp.imaging.grids.resample import resample, resample_labels
from bidsapp.imaging.grids.volume import Volume
from bidsapp.imaging.registration.mni import MNI_GRID
from bidsapp.installed import shipped_model
from bidsapp.models.choice import ModelChoice
from bidsapp.models.file import load_model, read_spec
from bidsapp.models.inputs import prior_channels
from bidsapp.settings import Settings
from bidsapp.training import loop
from bidsapp.training.initialisation import initial_model
from bidsapp.training.labelled.examples import find_examples
from bidsapp.training.labelled.heads import Head, cache_file
from bidsapp.training.labelled.survey import Survey
from bidsapp.training.labelled.task import LabelsTask
from bidsapp.training.recipes.labelled import Data
from bidsapp.training.recipes.reading import read_recipe
from bidsapp.training.validation import Validation
from tests.conftest import Run
from tests.heads import ROOT, command, dataset, dice, head, read, rigid, rows_of, run, save

# iSeg's codes for the background, and for GM, WM and CSF as BIDS orders them.
CODES = np.array([0, 150, 250, 10], np.int16)
ONE_SCAN = ["--participant-label", "c", "--output-spaces", "anat", "--nprocs", 1]
RECIPE = """
labels = [
  { name = "fluid", codes = [10], tissue = "CSF" },
  { name = "grey", codes = [150], tissue = "GM" },
  { name = "<b>white", codes = [250], tissue = "WM" },
]
[model]
name = "lab"
task = "labels"
architecture = "uresnet"
arguments = { dimensions = 2 }
scaling = "z-score"
[data]
table = "scans.csv"
[split]
test = ["c"]
validation = ["b"]
[training]
steps = 60
patches = [[16, 16]]
learning_rate = 0.04
checkpoint_every = 30
validate_every = 30
[inference]
window = 64
overlap = 0
"""


@pytest.fixture(scope="module")
def lab(demo, tmp_path_factory):
    """Three subjects as BIDS, with dsegs beside them; the table has the first in Analyze."""
    folder, tissues, files = tmp_path_factory.mktemp("lab"), demo.image("dseg"), {}
    stripped = head().like(head().data * (tissues.data > 0))
    for subject, degrees in zip("abc", (0, 4, -4), strict=True):
        grid = head(3.0).grid.moved(rigid((degrees, 0, degrees)))
        labels = resample_labels(tissues.like(CODES[tissues.data]), grid)
        image = labels.like(resample(stripped, grid).data * (labels.data > 0))
        files |= {f"sub-{subject}_T1w.nii": image, f"sub-{subject}_dseg.nii": labels}
    dataset(folder / "bids", files)
    for name in ("T1w", "dseg"):
        data = files[f"sub-a_{name}.nii"].data[::-1, :, :, None]
        save(nb.AnalyzeImage(data, np.diag([-3, 3, 3, 1])), folder / f"a {name}.hdr")
    others = (
        f"{s};bids/sub-{s}/anat/sub-{s}_T1w.nii;bids/sub-{s}/anat/sub-{s}_dseg.nii" for s in "bc"
    )
    save(
        "\r\n".join(["Subject;T1w;Labels", "a;a T1w.hdr;a dseg.hdr", *others]), folder / "scans.csv"
    )
    return folder


def arguments(lab, name, *changes):
    text = RECIPE
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    recipe = save(text, lab / f"{name}.toml")
    return [*map(str, (recipe, lab / name, "--cache-dir", lab / "cache", "--device", "cpu"))]


def scores(folder):
    return {row["label"]: float(row["dice"]) for row in rows_of(folder / "scores.tsv")}


def weights(folder):
    return load_model(folder / "lab.safetensors").network.state_dict()


@pytest.fixture(scope="module")
def trained(lab):
    assert main(arguments(lab, "whole")) == 0
    return lab / "whole"


def test_a_run_learns_and_its_scores_are_those_of_its_predictions(lab, trained):
    found = read(trained / "predictions/sub-c_dseg.nii.gz")
    true = read(lab / "bids/sub-c/anat/sub-c_dseg.nii")
    assert found.grid.matches(true.grid)
    assert scores(trained)["grey"] == pytest.approx(dice(found.data == 150, true.data == 150))
    assert min(scores(trained).values()) > 0.6
    assert [row["role"] for row in rows_of(trained / "split.tsv")] == [
        "train",
        "validation",
        "test",
    ]
    assert read_spec(trained / "lab.safetensors").voxel_mm == (3, 3, 3)
    assert (trained / "curves.svg").read_text().count("<polyline") == 5
    assert (trained / "validation.jpg").stat().st_size > 20_000


@pytest.mark.slow
def test_a_stopped_run_resumes_to_the_same_weights_but_not_with_another_split(
    lab, trained, monkeypatch, capsys
):
    assert main([*arguments(lab, "parts"), "--minutes", "0"]) == 0
    assert read_spec(lab / "parts/lab.safetensors").steps == 1
    assert not (lab / "parts/scores.tsv").exists()
    checkpoint = loop.save_checkpoint

    def save_and_die(*state):
        checkpoint(*state)
        raise KeyboardInterrupt

    monkeypatch.setattr(loop, "save_checkpoint", save_and_die)
    assert [main([*arguments(lab, "parts"), "--workers", n]) for n in "301"] == [130, 130, 0]
    torch.testing.assert_close(weights(lab / "parts"), weights(trained), rtol=0, atol=0)
    assert "parts: keeping the 30 steps of an earlier run" in capsys.readouterr().out
    split = lab / "parts/split.tsv"
    save(split.read_text().replace("sub-a", "sub-d"), split)
    assert main(arguments(lab, "parts")) == 2
    assert "split.tsv: that run had other subjects" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("old", "new", "key"),
    [
        ('"fluid", codes = [10]', '"fluid", codes = [10, 11]', "labels"),
        ('"z-score"', '"unit-mean"', "model.scaling"),
        ('name = "lab"', 'name = "other"', "model.name"),
        ('["c"]', '["a"]', "split.test"),
        ("overlap = 0", "overlap = 0.5", "inference.overlap"),
        ("0.04", "0.02", "training.learning_rate"),
    ],
)
def test_a_run_does_not_go_on_with_another_recipe(lab, trained, capsys, old, new, key):
    assert main(arguments(lab, trained.name, (old, new))) == 2
    assert f"recipe differs in {key}; use another OUT_DIR" in capsys.readouterr().err


def test_a_run_does_not_go_on_with_other_voxels_under_the_same_header(
    lab, trained, tmp_path, capsys
):
    copy = shutil.copytree(lab, tmp_path / "lab")
    labels = np.fromfile(copy / "a dseg.img", np.int16)
    np.where(labels == 10, 150, labels).astype(np.int16).tofile(copy / "a dseg.img")
    assert main(arguments(copy, trained.name)) == 2
    assert "split.tsv: that run had other scans or labels of sub-a" in capsys.readouterr().err
    before, after = (cache_file(lab, "", [folder / "a dseg.hdr"]) for folder in (lab, copy))
    assert before != after


def test_a_run_may_be_made_longer_and_its_recipe_reworded(lab, trained):
    shutil.copytree(trained, lab / "longer")
    assert main(arguments(lab, "longer", ("steps = 60", "steps = 62  # more\nseed = 0"))) == 0
    assert [row["step"] for row in rows_of(lab / "longer/history.tsv")] == ["30", "60", "62"]
    assert read_spec(lab / "longer/lab.safetensors").steps == 62


def test_early_stopping_keeps_the_best_weights(lab, monkeypatch):
    dices = iter([0.5, 0.8, 0.7, 0.8, 0.9])
    picture = np.zeros((8, 8, 3))
    monkeypatch.setattr(
        LabelsTask, "validate", lambda *_: Validation({"dice": next(dices)}, picture)
    )
    patient = ("validate_every = 30", "validate_every = 2\npatience = 2")
    assert main(arguments(lab, "early", patient, ('["c"]', "[]"))) == 0
    assert rows_of(lab / "early/history.tsv")[-1]["step"] == "8"
    assert read_spec(lab / "early/lab.safetensors").steps == 4


@pytest.mark.slow
def test_leave_one_out_on_a_bids_dataset_with_the_exclusive_head(lab):
    changes = [
        ('table = "scans.csv"', 'bids = "bids"'),
        ('test = ["c"]\nvalidation = ["b"]', 'folds = "leave-one-out"\nvalidation = []'),
        ('scaling = "z-score"', 'scaling = "unit-mean"\ncomplement = "grey"\nplane = "coronal"'),
        ("[training]", "[loss]\ndice = 0\nfbeta = 1\n[sampling]\noverlap = 0.5\n[training]"),
        ("steps = 60", "steps = 40"),
    ]
    assert main(arguments(lab, "folds", *changes)) == 0
    tested = [
        {row["subject"] for row in rows_of(f / "scores.tsv")} for f in lab.glob("folds/fold-*")
    ]
    assert sorted(tested, key=min) == [{"sub-a"}, {"sub-b"}, {"sub-c"}]
    pooled = [float(row["dice"]) for row in rows_of(lab / "folds/scores.tsv")]
    assert len(pooled) == 9
    assert np.mean(pooled) > 0.6


@pytest.mark.slow
def test_an_ensemble_holds_its_folds_and_runs_in_the_app_as_it_was_tested(lab, capsys):
    changes = [
        ("labels = [", "format_version = 3\nlabels = ["),
        ('validation = ["b"]', "ensemble = 2\n[sampling]\nmirror = true"),
        ("[inference]", "[inference]\nmirror = true"),
    ]
    assert main([*arguments(lab, "joint", *changes), "--minutes", "0"]) == 0
    file = lab / "joint/lab.safetensors"
    assert not file.exists()
    assert main(arguments(lab, "joint", *changes)) == 0
    for member, fold in zip(load_model(file).members, ("fold-1", "fold-2"), strict=True):
        torch.testing.assert_close(member.network.state_dict(), weights(lab / "joint" / fold))
    assert min(scores(lab / "joint").values()) > 0.6
    assert (
        run(lab / "bids", lab / "out3", "participant", *ONE_SCAN, "--model", file).returncode == 0
    )
    np.testing.assert_array_equal(
        read(lab / "out3/sub-c/anat/sub-c_desc-lab_dseg.nii.gz").data,
        read(lab / "joint/predictions/sub-c_dseg.nii.gz").data,
    )
    assert main(arguments(lab, "after", ("[data]", f'start_from = "{file}"\n[data]'))) == 2
    assert "is an ensemble; name one fold's model" in capsys.readouterr().err


@pytest.mark.slow
def test_two_processes_share_their_gradients(lab, trained):
    launch = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node", "2"]
    launch += [
        "--rdzv-backend",
        "c10d",
        "--rdzv-endpoint",
        "127.0.0.1:0",
        "--local-addr",
        "127.0.0.1",
    ]
    words = [*launch, "--no-python", command("anatseg-train"), *arguments(lab, "team")]
    result = subprocess.run(words, capture_output=True, text=True, timeout=300)
    assert result.returncode == 0, result.stderr
    assert result.stdout.count("Model:") == 1
    assert min(scores(lab / "team").values()) > 0.65
    # The leader draws the batches of the run alone, so only the other's gradients differ.
    alone, together = (weights(f)["classifier.weight"] for f in (trained, lab / "team"))
    assert (alone - together).abs().max() > 1e-3


@pytest.mark.slow
def test_synthetic_scans_join_in_with_the_labs_codes(demo, lab):
    save(resample_labels(demo.image("desc-structures_dseg"), head(2.0).grid), lab / "map.nii")
    before = set(lab.glob("cache/*"))
    synthesis = '[synthesis]\nlabel_maps = ["map.nii"]\nscans = 1\nreal_share = 0\n[training]'
    assert main(arguments(lab, "mixed", ("[training]", synthesis))) == 0
    (made,) = (h for h in map(Head.load, set(lab.glob("cache/*")) - before) if "T2w" in h.images)
    for contrast, rising in (("T1w", [10, 150, 250]), ("T2w", [250, 150, 10])):
        image = made.images[contrast].data
        assert sorted(rising, key=lambda code: np.median(image[made.codes == code])) == rising
    assert scores(lab / "mixed")["<b>white"] > 0.6


def test_fine_tuning_on_one_contrast_starts_where_the_shipped_model_is():
    _, spec = read_recipe(ROOT / "recipes/fine-tune.toml")
    adult = load_model(shipped_model("adult"))
    tuned = initial_model(spec, 0, shipped_model("adult"), None)
    tuned.network.classifier = adult.network.classifier
    image = torch.randn(1, 1, 16, 16, 16, generator=torch.Generator().manual_seed(0))
    prior = prior_channels(adult.atlas, MNI_GRID.crop(np.s_[60:76, 90:106, 80:96]))[None]
    voxels = torch.tensor([[[3, 8, 15], [0, 0, 7]]])
    expected = adult.network(torch.cat([image, 0 * image], dim=1), prior, voxels)
    torch.testing.assert_close(tuned.network(image, prior, voxels), expected, atol=1e-4, rtol=0)


def test_a_model_of_tissues_runs_in_the_app_in_its_own_codes_and_in_those_of_bids(lab, trained):
    options = [*ONE_SCAN, "--model"]
    process = run(lab / "bids", lab / "out", "participant", *options, trained / "lab.safetensors")
    assert process.returncode == 0, process.stderr
    app = Run(process, lab / "out", lab)
    own = app.image("desc-lab_dseg", "sub-c").data
    np.testing.assert_array_equal(own, read(trained / "predictions/sub-c_dseg.nii.gz").data)
    assert np.mean(CODES[app.image("dseg", "sub-c").data][own > 0] == own[own > 0]) > 0.98
    names = {row["index"]: row["name"] for row in rows_of(app.path("desc-lab_dseg.tsv", "sub-c"))}
    assert names == {"10": "fluid", "150": "grey", "250": "<b>white"}
    assert json.loads(app.path("dseg.json", "sub-c").read_text())["Model"]["Name"] == "lab"
    assert {17, 1028, 2028} < set(np.unique(app.image("desc-DKT_dseg", "sub-c").data))
    assert app.qc("sub-c")["model_agreement"] > 0.7
    assert "</i>&lt;b&gt;white" in (lab / "out/sub-c.html").read_text()


def test_a_babys_mask_comes_from_the_infant_model(tmp_path, trained):
    files = {"sub-1_T1w.nii": head(8.0), "participants.tsv": "participant_id\tage\nsub-1\t0.5\n"}
    settings = Settings(dataset(tmp_path, files), tmp_path, model=str(trained / "lab.safetensors"))
    ((scan_id, listing),) = discover(settings).scans.items()
    scan = plan_scan(settings, scan_id, listing, Ages(tmp_path))
    choice = ModelChoice.of(settings.model)
    assert (choice.custom.name, choice.segmenter(scan.age.months).name) == ("lab", "infant")
    save(head(8.0), tmp_path / "sub-1/anat/sub-1_dseg.nii")
    (example,) = find_examples(Data(bids="."), tmp_path, ["T1w"])
    assert example.age_months == 6


@pytest.mark.slow
def test_a_fine_tuned_model_without_the_tissues_writes_none_for_fmriprep(lab):
    recipe = """
    labels = [{ name = "white", codes = [250], tissue = "WM" }]
    model = { name = "DKT", task = "labels", start_from = "adult" }
    data.table = "scans.csv"
    split = { test = [], validation = [] }
    sampling.mirror = true
    training = { steps = 40, patches = [[2, 24]], voxels_per_step = 4000 }
    """
    assert main(arguments(lab, "white", (RECIPE, recipe))) == 0
    model = lab / "white/DKT.safetensors"
    options = [*ONE_SCAN, "--model", model]
    assert run(lab / "bids", lab / "out2", "participant", *options).returncode == 0
    images = {path.name for path in lab.glob("out2/sub-c/anat/*.nii.gz")}
    expected = "preproc_T1w", "brain_mask", "lesion_mask", "DKT_dseg", "cortex_thickness"
    assert images == {f"sub-c_desc-{name}.nii.gz" for name in expected}
    found = read(lab / "out2/sub-c/anat/sub-c_desc-DKT_dseg.nii.gz").data
    assert "Your model is named DKT" in (lab / "out2/sub-c/anat/sub-c_qc.json").read_text()
    assert dice(found == 250, read(lab / "bids/sub-c/anat/sub-c_dseg.nii").data == 250) > 0.7
    assert run(lab / "bids", lab / "out2", "group").returncode == 0
    volume = rows_of(lab / "out2/group_volumes.tsv")[2]["white"]
    assert float(volume) == pytest.approx(27 * np.count_nonzero(found), rel=1e-3)

    scan = lab / "bids/sub-c/anat/sub-c_T1w.nii"
    result = bidsapp.segment(scan, model=model, cortex=False)
    assert (result.parcels, result.thickness, result.morphometry) == (None, None, None)
    assert (result.tissues, result.probabilities) == (None, {})
    assert np.mean(result.structures.get_fdata() == found) > 0.9999


@pytest.mark.parametrize(
    ("line", "code", "cause"),
    [
        ("d;a T1w.hdr;other.nii", 65, "other.nii: not on the grid of"),
        ("d;a T1w.hdr;", 65, "sub-d has no file under labels"),
        ("d;absent.nii;a dseg.hdr", 65, "absent.nii"),
        ("sub-a;a T1w.hdr;a dseg.hdr", 65, "sub-a appears twice"),
    ],
)
def test_bad_data_is_refused_by_name_before_anything_is_written(lab, capsys, line, code, cause):
    save(head(4.0).like((head(4.0).data > 60) * np.int16(10)), lab / "other.nii")
    save(f"{(lab / 'scans.csv').read_text()}\n{line}", lab / "bad.csv")
    assert main(arguments(lab, "bad", ("scans.csv", "bad.csv"))) == code
    assert cause in capsys.readouterr().err
    assert not (lab / "bad").exists()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("[10]", "[150]", "labels: 150 appears twice"),
        ("[10]", '[10], opposite = "gray"', "the opposite of fluid must name another label"),
        ("[10]", '[10], opposite = "fluid"', "the opposite of fluid must name another label"),
        ('"lab"', '"structures"', "model.name"),
        ('"uresnet"', '"vnet"', "model.architecture: not one of"),
        ("dimensions = 2", "dimensions = 4", "model.arguments: dimensions"),
        ("window = 64", "window = 60", "inference.window"),
        ('"z-score"', '"z-score"\ncomplement = "gray"', "model.complement"),
        ("[split]", "[split]\nfolds = 3", "split: give either"),
        ("[split]", "[split]\nensemble = 3", "split: give either ensemble or validation"),
        ('validation = ["b"]', "ensemble = 2", "split.ensemble needs format_version = 3"),
        ("[inference]", "[inference]\nmirror = true", "inference.mirror needs sampling.mirror"),
        ('"uresnet"', '"folded-unet"', "inference.overlap: folded-unet"),
    ],
)
def test_a_wrong_recipe_is_refused_with_its_key(tmp_path, old, new, cause):
    with pytest.raises(UsageError, match=cause):
        read_recipe(save(RECIPE.replace(old, new), tmp_path / "recipe.toml"))


@pytest.mark.parametrize("path", sorted(ROOT.glob("recipes/papers/*.toml")), ids=lambda p: p.stem)
def test_each_papers_recipe_is_valid(path):
    _, spec = read_recipe(path)
    assert len(spec.contrasts) == (2 if "iseg" in path.name else 1)


@pytest.mark.parametrize(
    ("mirror", "opposite", "lacking"),
    [("true", "", ["left", "right"]), ("true", ', opposite = "right"', []), ("false", "", [])],
)
def test_labels_of_one_side_without_an_opposite_are_named(tmp_path, mirror, opposite, lacking):
    sides = f'{{ name = "left", codes = [1]{opposite} }}, {{ name = "right", codes = [2] }},'
    text = RECIPE.replace('{ name = "fluid", codes = [10], tissue = "CSF" },', sides)
    recipe, _ = read_recipe(save(f"{text}[sampling]\nmirror = {mirror}", tmp_path / "sides.toml"))
    # The head lies turned and far from the origin, so that its left is along the second axis.
    mni_to_scan = rigid((0, 0, 90))
    mni_to_scan[:3, 3] = 40, 9.5, 0
    codes = np.full((6, 20, 6), 150, np.uint16)
    codes[:, :3], codes[:, -3:], codes[:, 8:12] = 1, 2, 250
    mask = Volume(np.ones(codes.shape, bool), np.eye(4))
    survey = Survey.of(recipe, [Head({}, mask, mni_to_scan, True, codes)])
    assert survey.on_the_right.tolist() == [0, 1, 0.5, 0.5]
    assert survey.lacking_opposites(recipe) == lacking
