import numpy as np
import pytest
import torch

from bidsapp.imaging.grids.resample import lattice
from bidsapp.imaging.grids.volume import Volume
from bidsapp.installed import shipped_model
from bidsapp.models.file import read_spec
from bidsapp.models.spec import LESIONS
from bidsapp.training.losses import lesion_loss
from bidsapp.training.recipes.sections import Lesions, Synthesis
from bidsapp.training.synthesis.anatomy import TYPE_BITS
from bidsapp.training.synthesis.contrast import Levels
from bidsapp.training.synthesis.lesions import Layer, draw_focal
from bidsapp.training.synthesis.patches import PatchSampler
from bidsapp.training.synthesis.tissue_types import FIRST_INTRACRANIAL, TissueType
from tests.training.phantom import anatomy_of, phantom

POSITION = lattice((32,) * 3, np.diag([2.0, 2, 2, 1]))


def layered(points):
    """White matter, cortex, fluid and bone along the first axis."""
    tissue_map = torch.tensor(
        [TissueType.WHITE, TissueType.CORTEX, TissueType.CSF, TissueType.BONE]
    )
    return tissue_map[torch.bucketize(points[..., 0].contiguous(), torch.tensor([40.0, 46, 52]))]


def drawn(name):
    return [draw_focal(np.random.default_rng(n), POSITION, layered, 2.0, name) for n in range(12)]


def sampler(lesions, plaques=()):
    spec, options = read_spec(shipped_model("adult")), Synthesis(contrasts={"T1w+T2w": 1})
    return PatchSampler([anatomy_of(phantom())], spec, None, options, lesions, plaques)


@pytest.mark.parametrize(
    ("look", "levels", "expected"),
    [
        ("T1w", Levels(1, 0.6, 0.2), [1.5, 1, 0.6, 0.4]),
        ("T2w", Levels(1, 1.4, 3), [0.5, 1, 1.4, 2.2]),
    ],
)
def test_tones_run_from_blood_through_white_and_grey_matter_to_fluid(look, levels, expected):
    tone = torch.tensor([-1, 0, 1, 1.5])
    image = Layer(torch.ones(4), tone, tone).over(torch.zeros(4), look, levels)
    assert image.tolist() == pytest.approx(expected)


@pytest.mark.parametrize("name", ["tumour", "infarct", "cavity"])
def test_a_lesion_leaves_the_skull_alone(name):
    bone = layered(POSITION) == TissueType.BONE
    for focal in drawn(name):
        assert focal.mask.any()
        assert (focal.tissue_map[focal.mask] >= FIRST_INTRACRANIAL).all()
        assert torch.equal(focal.tissue_map == TissueType.BONE, bone)
        assert torch.equal(focal.origins[bone], POSITION[bone])


def test_a_tumour_pushes_the_brain_into_the_fluid_and_a_cavity_is_fluid():
    fluid = (layered(POSITION) == TissueType.CSF).sum()
    left = [(focal.tissue_map == TissueType.CSF).sum() / fluid for focal in drawn("tumour")]
    assert max(left) <= 1
    assert min(left) < 0.7
    assert all((focal.tissue_map == TissueType.CSF).sum() > fluid for focal in drawn("cavity"))


def test_plaques_lie_in_white_matter_and_are_dark_in_t1w_and_bright_in_t2w():
    outline = np.zeros((50, 50, 50), bool)
    outline[:, 20:30, 20:30] = True
    affine = np.array([[2.0, 0, 0, -50], [0, 2, 0, -50], [0, 0, 2, 0], [0, 0, 0, 1]])
    source = sampler(Lesions(plaque_share=1, plaque_maps=["*"]), [Volume(outline, affine)])
    rng, differences = np.random.default_rng(0), []
    for _ in range(8):
        patch = source.patch(rng, 40, np.array([20.0, 0, 45]))
        plaque, white = patch.lesions[0], (patch.packed & TYPE_BITS) == TissueType.WHITE
        assert white[plaque].all()
        assert not patch.lesions[1].any()
        differences.append([c[plaque].mean() - c[white & ~plaque].mean() for c in patch.channels])
    t1w, t2w, _ = np.mean(differences, axis=0)
    assert t1w < -0.4
    assert t2w > 0.4


def test_only_a_recipe_with_lesions_draws_them():
    rng = np.random.default_rng(0)
    assert not sampler(None).draw(rng, 6, 24, 500).lesions.any()
    batch = sampler(Lesions(focal_share=1)).draw(rng, 6, 24, 500)
    assert batch.lesions[..., 1].mean() > 0.2
    assert (batch.classes[batch.lesions[..., 1] > 0] > 0).all()


def test_the_loss_of_lesions_reads_their_two_outputs_alone():
    spec = read_spec(shipped_model("adult")).model_copy(update={"lesions": LESIONS})
    truth = (torch.arange(20_000)[:, None] % 2 == torch.arange(2)).float()
    logits = torch.randn(20_000, spec.outputs)
    logits[:, -3:-1] = 0
    assert lesion_loss(spec, logits, truth) == pytest.approx(3 * np.log(2) + 0.15, abs=2e-3)
    logits[:, -3:-1] = 40 * truth - 20
    assert lesion_loss(spec, logits, truth) == pytest.approx(0, abs=1e-5)


def test_a_healthy_adults_tracts_are_greyer_in_t2w_and_are_no_lesions():
    source, rng = sampler(Lesions()), np.random.default_rng(0)
    patches = {
        name: [source.patch(rng, 8, np.array(place)) for _ in range(30)]
        for name, place in {"tract": (27.0, -24, 40), "beside": (45.0, 15, 15)}.items()
    }
    tract, beside = (np.mean([p.channels[1].mean() for p in some]) for some in patches.values())
    assert tract > beside + 0.1
    assert not any(patch.lesions.any() for patch in patches["tract"])
