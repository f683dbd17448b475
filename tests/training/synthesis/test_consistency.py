import numpy as np
import pytest
import torch

from bidsapp.imaging.grids.resample import lattice
from bidsapp.imaging.grids.volume import Grid
from bidsapp.installed import shipped_model
from bidsapp.models.file import load_model
from bidsapp.models.inputs import prior_channels
from bidsapp.training.recipes.sections import Consistency, Lesions, Synthesis
from bidsapp.training.synthesis import changes, dura, moves, patches
from bidsapp.training.synthesis.anatomy import TYPE_BITS
from bidsapp.training.synthesis.consistency import inconsistency, mirror
from bidsapp.training.synthesis.contrast import Levels
from bidsapp.training.synthesis.lesions import Layer
from bidsapp.training.synthesis.patches import PatchSampler
from bidsapp.training.synthesis.tissue import draw_tissue, swell
from bidsapp.training.synthesis.tissue_types import FIRST_BRAIN, TissueType
from tests.training.phantom import anatomy_of, phantom

BACKGROUND, WHITE, CORTEX = 0, 1, 2
LEVELS = Levels(1.25, 0.8, 0.2)


@pytest.fixture(scope="module")
def adult():
    return load_model(shipped_model("adult"))


def sampler(adult, consistency=None, anatomy=None, **options):
    options = Synthesis(**{"contrasts": {"T1w": 1}, "stripped_share": 0} | options)
    heads = [anatomy or anatomy_of(phantom())]
    return PatchSampler(heads, adult.spec, adult.atlas, options, Lesions(), (), consistency)


def logits(here, beside):
    """One patch, from the classes of its voxels and of their neighbours, a thousand times each."""
    classes = torch.tensor([here, beside]).repeat_interleave(1000, dim=1).flatten()
    return 9.0 * torch.nn.functional.one_hot(classes, 18)[None]


def term(name, clean, changed, mirrored=None, resolved=True):
    weights = Consistency(**{"voxels": 0, "volumes": 0, "areas": 0, name: 1})
    mirrored = clean if mirrored is None else mirrored
    return float(inconsistency(weights, clean, changed, mirrored, torch.tensor([resolved])))


def test_a_mirrored_batch_is_the_patch_on_the_other_side(adult):
    left, right = (Grid((8, 8, 8), np.eye(4) + np.eye(4, k=3) * x) for x in (-30, 23))
    priors, expected = (prior_channels(adult.atlas, grid)[None] for grid in (left, right))
    image, voxel = torch.randn(1, 1, 8, 8, 8), torch.tensor([[[1, 2, 3]]])
    flipped, there, moved = mirror(image, priors, voxel)
    torch.testing.assert_close(there, expected, atol=0.01, rtol=0)
    assert flipped[0, 0][tuple(moved[0, 0])] == image[0, 0, 1, 2, 3]


def test_each_term_sees_its_own_disagreement():
    sheets = logits([WHITE, CORTEX], [CORTEX, WHITE])
    lumps = logits([WHITE, CORTEX], [WHITE, CORTEX])
    thick = logits([CORTEX, CORTEX], [CORTEX, WHITE])
    for name in ("voxels", "volumes", "areas"):
        assert term(name, sheets, sheets) == pytest.approx(0, abs=1e-5)
    assert term("volumes", sheets, lumps) == pytest.approx(0, abs=1e-5)
    assert min(term("volumes", sheets, thick), term("areas", sheets, lumps)) > 0.5
    assert term("areas", sheets, lumps, resolved=False) == 0
    assert term("voxels", sheets, sheets, mirrored=lumps) > 1


def test_a_later_stage_changes_only_the_keys_that_it_names():
    options = Consistency(areas=1, after={"20": {"volumes": 2}, "10": {"moves_mm": 0.5}})
    terms = [(t.areas, t.moves_mm, t.volumes) for t in map(options.at, (9, 10, 19, 20))]
    assert terms == [(1, 0, 0.4), (1, 0.5, 0.4), (1, 0.5, 0.4), (1, 0.5, 2)]


def test_the_second_half_of_the_voxels_are_neighbours_of_the_first(adult):
    batch = sampler(adult, Consistency()).draw(np.random.default_rng(0), 4, 16, 400)
    here, beside = batch.voxels.chunk(2, dim=1)
    steps = (beside - here).abs().sum(dim=-1)
    assert steps.max() == 1
    assert steps.float().mean() > 0.85
    assert batch.taught.all()
    assert not torch.equal(batch.images, batch.changed)


def test_only_a_share_of_a_models_labels_is_taught(adult):
    anatomy = anatomy_of(phantom(), model_labelled=True)
    source = sampler(adult, Consistency(model_labels=0.3), anatomy)
    taught = source.draw(np.random.default_rng(0), 2, 16, 2000).taught
    assert taught.float().mean() == pytest.approx(0.3, abs=0.03)


@pytest.mark.parametrize("seed", range(3))
def test_another_contrast_keeps_the_mix_of_two_tissues(seed):
    mixes = torch.tensor([0.2, 0.35, 0.8, 0.9125, 1.25])
    image, new = changes.other_contrast(np.random.default_rng(seed), mixes, LEVELS)
    expected = [0.75 * new.fluid + 0.25 * new.grey, new.grey, 0.75 * new.grey + 0.25 * new.white]
    assert image.tolist() == pytest.approx([new.fluid, *expected, new.white], abs=1e-5)
    assert new.grey != LEVELS.grey


@pytest.mark.parametrize("seed", range(4))
def test_denoising_and_normalising_flatten_white_matter_and_keep_its_border(seed):
    rng = np.random.default_rng(seed)
    image = torch.tensor(rng.normal(0, 0.02, (16, 12, 12)), dtype=torch.float32) + LEVELS.grey
    image[8:] += LEVELS.white - LEVELS.grey
    tissue_map = torch.full(image.shape, TissueType.WHITE)
    slope = torch.linspace(0.97, 1.1, 12)
    for before, after in (
        (image, changes.denoise(rng, image, LEVELS.white)),
        (image * slope, changes.normalise(rng, image * slope, LEVELS, tissue_map)),
    ):
        assert after[11:].std() < 0.6 * before[11:].std()
        assert after[8].mean() - after[7].mean() > 0.35


@pytest.mark.parametrize("side", [1, -1], ids=["as it is", "mirrored"])
@pytest.mark.parametrize("mm", [1, -1])
def test_swelling_moves_the_white_surface_and_leaves_the_pial_one(side, mm):
    anatomy, affine = anatomy_of(phantom(1.0)), np.diag([side, 1.0, 1, 1])
    affine[:3, 3] = 61 - 11.5 * side, -30, 6
    position, rng = lattice((24,) * 3, affine), np.random.default_rng(2)
    before, after = (
        draw_tissue(rng, anatomy, at, 1.0, Lesions(), ()).packed & TYPE_BITS
        for at in (position, swell(rng, anatomy, position, mm))
    )
    gained = (after == TissueType.WHITE).sum() - (before == TissueType.WHITE).sum()
    assert gained / 24**2 == pytest.approx(mm, abs=0.15)
    assert torch.equal(after >= FIRST_BRAIN, before >= FIRST_BRAIN)


@pytest.mark.parametrize("voxels", [0.3, -0.4])
def test_a_move_shifts_a_border_and_its_effect_on_the_logits_is_foreseen(voxels):
    depth = (lattice((16,) * 3, np.eye(4)) - 7.4) @ torch.tensor([0.6, 0, -0.8])
    tissue_map = torch.where(depth > 0, TissueType.WHITE, TissueType.CORTEX)
    field = moves.draw_growth(np.random.default_rng(2), tissue_map, voxels)
    at = (depth.abs() < 0.5)[4:12, 4:12, 4:12].nonzero()[None] + 4
    there = tuple(at[0].T)
    after = moves.moved(depth[None], field)[0]
    assert (after - depth)[there].numpy() == pytest.approx(voxels, abs=0.01)
    shifts = field[:, *there].T[None]
    around = tuple(moves.with_neighbours(at, shifts, 16)[0].T)
    here, effect = moves.effect_of(shifts, depth[around][None, :, None])
    torch.testing.assert_close((here + effect).flatten(), after[there], atol=0.005, rtol=0)


def test_a_batch_with_moves_has_the_same_patches_but_for_the_changed_ones(adult):
    source = sampler(adult, Consistency())
    still, moving = (source.draw(np.random.default_rng(0), 4, 24, 400, mm) for mm in (0, 5))
    assert still.moves is None
    assert torch.equal(still.images, moving.images)
    assert not torch.equal(still.changed, moving.changed)
    assert moving.moves.norm(dim=-1).max() == pytest.approx(patches.LARGEST_MOVE, abs=1e-3)


def test_in_a_flair_a_lesion_brightens_until_it_is_fluid():
    tone = torch.tensor([-1, 0, 1.5, 2])
    image = Layer(torch.ones(4), tone, tone).over(torch.zeros(4), "FLAIR", Levels(1, 1.2, 0.1, 1.8))
    assert image.tolist() == pytest.approx([0.5, 1, 1.8, 0.1], abs=1e-5)


def test_a_flair_has_dark_fluid_and_cortex_brighter_than_white_matter(adult):
    spec = adult.spec.model_copy(update={"contrasts": ("T1w", "T2w", "FLAIR")})
    options = Synthesis(contrasts={"T1w+FLAIR": 1}, stripped_share=0)
    source, levels = PatchSampler([anatomy_of(phantom())], spec, None, options), []
    for seed in range(5):
        patch = source.patch(np.random.default_rng(seed), 64, np.array([0, -10, 46]))
        types = (TissueType.VENTRICLE, TissueType.WHITE, TissueType.CORTEX)
        levels.append([patch.channels[2][patch.packed & TYPE_BITS == t].median() for t in types])
        assert not patch.channels[1].any()
    fluid, white, grey = np.median(levels, axis=0)
    assert fluid < white - 0.8 < grey - 0.8


def test_a_wide_sinus_is_no_brain_and_no_lesion_and_is_bright_with_gadolinium(adult, monkeypatch):
    tissues, draw = [], patches.draw_tissue
    monkeypatch.setattr(patches, "WIDE_SINUS_SHARE", 1)
    monkeypatch.setattr(dura, "GADOLINIUM_SHARE", 1)
    monkeypatch.setattr(patches, "CUT_SHARE", 0)
    monkeypatch.setattr(patches, "draw_tissue", lambda *a: tissues.append(draw(*a)) or tissues[-1])
    source, over_cortex = sampler(adult, sinus_share=1), []
    for seed in range(8):
        patch = source.patch(np.random.default_rng(seed), 48)
        pool, tissue_map = tissues[-1].pool, patch.packed & TYPE_BITS
        assert pool.sum() > 100
        assert (tissue_map[pool] < FIRST_BRAIN).all()
        assert not patch.lesions.any()
        image, cortex = patch.channels[0] + 2, tissue_map == TissueType.CORTEX
        over_cortex.append(
            image[pool].median()
            / image[cortex | (tissue_map == TissueType.CEREBELLAR_CORTEX)].median()
        )
    assert np.median(over_cortex) > 1.5
