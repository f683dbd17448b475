import csv

import numpy as np
import pytest
import torch
from scipy import ndimage

from bidsapp.cli.train import main as train
from bidsapp.errors import UsageError
from bidsapp.imaging.files.reading import read_labels
from bidsapp.imaging.grids.resample import resample, resample_labels
from bidsapp.imaging.grids.volume import Grid
from bidsapp.installed import SHIPPED, shipped_model
from bidsapp.labels import STRUCTURES
from bidsapp.models.devices import CPU
from bidsapp.models.file import load_model, load_segmenter, read_spec
from bidsapp.models.inputs import prepare
from bidsapp.models.tiles import predict
from bidsapp.training import loop
from bidsapp.training.recipes.reading import read_recipe
from bidsapp.training.recipes.sections import Synthesis
from bidsapp.training.synthesis.anatomy import RIGHT_BIT, TYPE_BITS, build_anatomy, build_atlas
from bidsapp.training.synthesis.infancy import add_head
from bidsapp.training.synthesis.patches import PatchSampler
from bidsapp.training.synthesis.tissue_types import FIRST_BRAIN, TissueType
from bidsapp.training.synthesis.variants import make_infantile, make_variant
from tests.heads import ROOT, head, moved, rigid, save, t2w_of

RECIPE = """
[model]
name = "tiny"
task = "segment"
arguments = { widths = [8, 8], encoder_depths = [1, 1], decoder_depths = [1], head = 16 }
[data]
label_maps = ["labels.nii"]
young_variants = 0
validation = [{ T1w = "head.nii", labels = "labels.nii" }]
[training]
steps = 60
patches = [[2, 24]]
voxels_per_step = 2000
learning_rate = 0.03
checkpoint_every = 20
"""


@pytest.fixture(scope="module")
def folder(demo, tmp_path_factory):
    """The demo head at 2 mm, with anatseg's own labels."""
    folder = tmp_path_factory.mktemp("training")
    save(head(2.0), folder / "head.nii")
    save(resample_labels(demo.image("desc-structures_dseg"), head(2.0).grid), folder / "labels.nii")
    save(RECIPE, folder / "recipe.toml")
    return folder


@pytest.fixture(scope="module")
def anatomy(folder):
    return build_anatomy(folder, read_labels(folder / "labels.nii"))


def test_a_run_learns_validates_and_resumes_to_the_same_weights(folder, monkeypatch, capsys):
    recipe = [str(folder / "recipe.toml"), "--cache-dir", str(folder / "cache")]
    assert train([*recipe, str(folder / "whole")]) == 0
    assert "validation Dice" in capsys.readouterr().out
    history = list(csv.DictReader((folder / "whole/history.tsv").open(), delimiter="\t"))
    assert float(history[-1]["loss"]) < 0.7 * float(history[0]["loss"])
    assert float(history[-1]["dice_Cerebral-White-Matter"]) > 0.5

    in_parts = [*recipe, str(folder / "parts")]
    assert train([*in_parts, "--minutes", "0"]) == 0
    assert "The time is up at step 1 of 60" in capsys.readouterr().out
    assert read_spec(folder / "parts/tiny.safetensors").steps == 1

    checkpoint = loop.save_checkpoint

    def save_and_die(*arguments):
        checkpoint(*arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(loop, "save_checkpoint", save_and_die)
    codes = [train([*in_parts, "--workers", workers]) for workers in "2031"]
    assert codes == [130, 130, 130, 0]
    whole, parts = (load_segmenter(folder / run / "tiny.safetensors") for run in ("whole", "parts"))
    assert (parts.spec.steps, parts.spec.recipe) == (60, RECIPE)
    torch.testing.assert_close(
        parts.network.state_dict(), whole.network.state_dict(), rtol=0, atol=0
    )


def test_offsets_change_a_finished_runs_model_and_nothing_else(folder):
    plain = f"format_version = 2{RECIPE}".replace("steps = 60", "steps = 2")
    moved = plain.replace("[data]", "offsets = { background = 0.5, Thalamus = -1 }\n[data]")
    weights = []
    for text in (plain, moved, moved):
        words = (
            save(text, folder / "offsets.toml"),
            folder / "offsets",
            "--cache-dir",
            folder / "cache",
        )
        assert train([*map(str, words)]) == 0
        weights.append(load_model(folder / "offsets/tiny.safetensors").network.state_dict())
    weights[0]["classifier.bias"][[0, 6]] += torch.tensor([0.5, -1])
    for later in weights[1:]:
        torch.testing.assert_close(later, weights[0], rtol=0, atol=1e-3)


def test_fine_tuning_on_a_real_scan_starts_from_the_shipped_model(folder):
    recipe = """
    model = { name = "tuned", task = "segment", start_from = "adult" }
    data.label_maps = ["labels.nii"]
    data.young_variants = 0
    data.scans = [{ T1w = "head.nii", labels = "labels.nii" }]
    synthesis = { real_share = 1 }
    training = { steps = 2, patches = [[1, 32]], learning_rate = 0.001 }
    """
    assert train([str(save(recipe, folder / "tune.toml")), str(folder / "tuned")]) == 0
    tuned, adult = (
        load_model(folder / "tuned/tuned.safetensors"),
        load_model(shipped_model("adult")),
    )
    assert tuned.spec.steps == adult.spec.steps + 2
    assert tuned.spec.contrasts == adult.spec.contrasts[:2] == ("T1w", "T2w")
    assert 0 < (tuned.network.fold.weight - adult.network.fold.weight[:, :2]).abs().max() < 0.01


@pytest.mark.slow
def test_a_recipe_dresses_bare_brains_labels_real_heads_and_teaches_lesions(folder):
    labels = read_labels(folder / "labels.nii")
    brain = ndimage.binary_dilation(labels.data > 0, iterations=2)
    save(labels.like(np.where(brain & (labels.data == 0), 515, labels.data)), folder / "skull.nii")
    save(labels.like(labels.data == 2), folder / "plaques.nii")
    recipe = """
    format_version = 2
    model = { name = "tuned", task = "segment", start_from = "adult" }
    data.label_maps = ["skull.nii"]
    data.brain_maps = ["labels.nii"]
    data.young_variants = 0
    data.scans = [{ T1w = "head.nii" }]
    data.labelled_by = { stripper = "stripper", segmenter = "adult" }
    synthesis = { real_share = 0.5 }
    lesions = { focal_share = 1, plaque_share = 1, plaque_maps = ["plaques.nii"] }
    training = { steps = 2, patches = [[3, 24]], learning_rate = 0.001 }
    """
    assert train([str(save(recipe, folder / "lesions.toml")), str(folder / "lesions")]) == 0
    tuned = load_model(folder / "lesions/tuned.safetensors")
    assert (tuned.spec.format_version, tuned.spec.lesions) == (2, ("white-matter", "other"))
    assert tuned.network.classifier.weight[18:20].abs().amax(dim=1).min() > 0
    assert len(list((folder / "lesions/cache").glob("*.npz"))) == 3


@pytest.mark.slow
def test_a_recipe_teaches_consistency_and_a_flair_on_real_heads(demo, folder):
    """The T2w has moved, and the labels have lost their putamen."""
    labels = read_labels(folder / "labels.nii")
    save(labels.like(np.where(labels.data == 12, 2, labels.data)), folder / "lost.nii")
    save(
        resample(moved(t2w_of(demo), rigid((6, 0, 0), (0, 5, 0))), head(3.0).grid),
        folder / "t2.nii",
    )
    recipe = """
    format_version = 3
    model = { name = "tuned", task = "segment", start_from = "adult", borders = "reference" }
    data.label_maps = ["labels.nii"]
    data.young_variants = 0
    data.scans = [
      { T1w = "head.nii", labels = "lost.nii", redrawn = ["putamen"] },
      { T1w = "head.nii", T2w = "t2.nii" },
    ]
    data.labelled_by = { stripper = "stripper", segmenter = "adult" }
    synthesis = { contrasts."T1w+T2w+FLAIR" = 1, real_share = 0.7, sinus_share = 1, swell_mm = 1 }
    lesions = {}
    consistency = { after.1.moves_mm = 0.3 }
    training = { steps = 2, patches = [[4, 24]], learning_rate = 0.001 }
    """
    assert train([str(save(recipe, folder / "flair.toml")), str(folder / "flair")]) == 0
    tuned = load_model(folder / "flair/tuned.safetensors")
    assert (tuned.spec.format_version, tuned.spec.mirror) == (3, False)
    assert tuned.network.fold.weight[:, tuned.spec.contrasts.index("FLAIR")].any()
    heads = [np.load(path) for path in (folder / "flair/cache").glob("*.npz")]
    (mended,) = (one for one in heads if "T1w" in one and "T2w" not in one)
    sides = mended["packed"][mended["packed"] & TYPE_BITS == TissueType.PUTAMEN] & RIGHT_BIT
    assert np.mean(sides > 0) == pytest.approx(0.5, abs=0.06)
    (both,) = (one for one in heads if "T2w" in one)
    brain = both["packed"] & TYPE_BITS >= FIRST_BRAIN
    assert np.corrcoef(both["T1w"][brain], both["T2w"][brain])[0, 1] < -0.8


@pytest.mark.slow
def test_a_stripper_learns_to_agree_with_its_mirror_image(folder):
    recipe = f"format_version = 3\n{RECIPE}".replace('"segment"', '"strip"') + "[consistency]\n"
    image = prepare(read_spec(shipped_model("stripper")), {"any": head(2.0)}, head(2.0).grid)
    image, gaps = image[:, 8:80, 16:96, 16:80], []
    grid, voxels = (
        Grid(image.shape[1:], np.eye(4)),
        image[0, ::3, ::3, ::3].isfinite().nonzero() * 3,
    )
    for weight in (0, 10):
        path = save(f"{recipe}voxels = {weight}", folder / f"mirror{weight}.toml")
        assert train([str(path), str(path.with_suffix(""))]) == 0
        model = load_model(path.with_suffix("") / "tiny.safetensors")
        assert not model.spec.mirror
        once, twice = (predict(model, image, grid, voxels, CPU, mirror=m) for m in (False, True))
        gaps.append((once - twice).abs().mean())
    assert gaps[1] < 0.7 * gaps[0]
    with pytest.raises(UsageError, match=r"consistency\.areas: only a segmenter"):
        read_recipe(save(f"{recipe}areas = 1", folder / "areas.toml"))


def test_labels_on_another_grid_are_refused_by_name(folder, capsys):
    save(head(3.0), folder / "other.nii")
    recipe = save(RECIPE.replace("head.nii", "other.nii"), folder / "grid.toml")
    assert train([str(recipe), str(folder / "grid")]) == 65
    assert "labels.nii: not on the grid of" in capsys.readouterr().err


def test_a_young_variant_has_smaller_ventricles_and_as_much_white_matter(folder, anatomy):
    young = build_anatomy(folder, read_labels(folder / "labels.nii"), (0.3, 0.5))
    before, after = (np.bincount(a.tissue_map.data.ravel()) for a in (anatomy, young))
    assert after[TissueType.VENTRICLE] < 0.7 * before[TissueType.VENTRICLE]
    assert after[TissueType.WHITE] == pytest.approx(before[TissueType.WHITE], rel=0.1)


@pytest.mark.parametrize(("seed", "months", "share"), [(0, 0, 0.49), (3, 7.5, 0.4)])
def test_a_reshaped_adult_has_an_infants_proportions(folder, seed, months, share):
    adult = make_variant(folder / "labels.nii")
    infant = make_infantile(folder / "labels.nii", np.random.default_rng(seed))
    before, after = (np.bincount(a.tissue_map.data.ravel()) for a in (adult, infant))
    assert infant.months == pytest.approx(months, abs=0.1)
    assert (
        after[TissueType.THALAMUS] / after[TissueType.PUTAMEN]
        > 1.1 * before[TissueType.THALAMUS] / before[TissueType.PUTAMEN]
    )
    white, cortex = after[[TissueType.WHITE, TissueType.CORTEX]]
    assert white / (white + cortex) == pytest.approx(share, abs=0.03)


def test_a_bare_brain_is_wrapped_in_fluid_and_bone(anatomy):
    tissue_map = np.pad(anatomy.tissue_map.data, 8)
    brain = tissue_map * (tissue_map >= FIRST_BRAIN)
    dressed = add_head(np.random.default_rng(0), brain, np.ones(3))
    assert (dressed[brain > 0] == brain[brain > 0]).mean() > 0.999
    assert set(
        dressed[ndimage.binary_dilation(dressed >= FIRST_BRAIN) & (dressed < FIRST_BRAIN)]
    ) == {TissueType.CSF}
    assert not (
        ndimage.binary_dilation(dressed == TissueType.CSF) & (dressed == TissueType.AIR)
    ).any()


@pytest.mark.parametrize(("contrast", "channel", "sign"), [("T1w", 0, 1), ("T2w", 1, -1)])
def test_patches_have_their_contrast_and_their_sides(anatomy, contrast, channel, sign):
    spec, options = read_spec(shipped_model("adult")), Synthesis(contrasts={contrast: 1})
    sampler = PatchSampler([anatomy], spec, build_atlas([anatomy], STRUCTURES), options)
    rng, contrasts = np.random.default_rng(0), []
    for _ in range(30):
        patch = sampler.patch(rng, 32)
        image, grid, packed = patch.channels, patch.grid, patch.packed
        assert image.isfinite().all()
        assert not image[1 - channel].any()
        white, grey = (
            (packed & TYPE_BITS) == tissue_type
            for tissue_type in (TissueType.WHITE, TissueType.CORTEX)
        )
        if min(white.sum(), grey.sum()) > 500:
            contrasts.append(sign * (image[channel][white].mean() - image[channel][grey].mean()))
            x = grid.to_world(white.nonzero().numpy())[:, 0]
            right = (packed[white] & RIGHT_BIT).numpy() > 0
            assert (right == (x > 0))[np.abs(x) > 20].all()
    assert len(contrasts) > 10
    assert np.median(contrasts) > 0.2


@pytest.mark.parametrize("name", SHIPPED)
def test_a_shipped_model_holds_its_recipe(name):
    recipe, spec = read_recipe(ROOT / "recipes" / f"{name}.toml")
    shipped = read_spec(shipped_model(name))
    assert shipped == spec.model_copy(update={"steps": shipped.steps})
    assert shipped.steps >= recipe.training.steps


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_recipe_saved_on_windows_is_the_same(tmp_path, encoding):
    windows = save(RECIPE.replace("\n", "\r\n").encode(encoding), tmp_path / "windows.toml")
    assert read_recipe(windows) == read_recipe(save(RECIPE, tmp_path / "plain.toml"))


def test_a_legacy_code_page_is_never_guessed(tmp_path):
    comment = save(f"# Grüße\n{RECIPE}".encode("cp1252"), tmp_path / "comment.toml")
    assert read_recipe(comment)[0] == read_recipe(save(RECIPE, tmp_path / "plain.toml"))[0]
    value = save(RECIPE.replace("head.nii", "tête.nii").encode("cp1252"), tmp_path / "value.toml")
    with pytest.raises(UsageError, match=r"'t.te\.nii' is in an unknown code page"):
        read_recipe(value)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("steps =", "stepz =", "training.stepz"),
        ("steps = 60", "steps = -1", "training.steps"),
        ("0.03", "0,03", "not TOML.*line 14"),
        ("[2, 24]", "[2, 25]", "training.patches"),
        ("head = 16", "heads = 16", "model.arguments.*heads"),
        ("[data]", "offsets = { Cortex = 1 }\n[data]", "offsets: 'Cortex' is none of background"),
        ("[data]", "offsets = { Caudate = 1 }\n[data]", "model.offsets needs format_version = 2"),
        ("[data]", "[consistency]\n[data]", "consistency needs format_version = 3"),
        ("[data]", "[synthesis]\ncontrasts.FLAIR = 1\n[data]", "only a stripper takes `FLAIR`"),
        ("[model]", "#" * 2**20, "limit of 1 MiB"),
    ],
    ids=lambda text: text[:12],
)
def test_a_wrong_recipe_is_refused_with_its_key(tmp_path, old, new, cause):
    with pytest.raises(UsageError, match=cause):
        read_recipe(save(RECIPE.replace(old, new), tmp_path / "recipe.toml"))
