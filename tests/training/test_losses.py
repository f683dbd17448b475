import math

import pytest
import torch

from bidsapp.labels import Structure
from bidsapp.training.losses import Objective, beta_from_prevalence, fbeta_loss
from bidsapp.training.optimiser import orthogonalise, rate_share
from bidsapp.training.recipes.sections import Schedule
from tests.models.test_windows import CLASSES, spec_of


@pytest.mark.parametrize(("beta", "score"), [(1, 2 / 3), (2, 5 / 6), (0.5, 5 / 9)])
def test_fbeta_at_full_recall_and_half_precision(beta, score):
    truth, found = (torch.arange(20_000)[:, None] < n for n in (5000, 10_000))
    assert fbeta_loss(found.float(), truth.float(), beta) == pytest.approx(1 - score, abs=1e-3)


@pytest.mark.parametrize(
    ("share", "extra_recall", "beta"),
    [(0.2184, 0.1, 2.73), (0.3145, 0.1, 1.91), (0.2184, -0.1, 1.46), (0.3145, -0.1, 1.19)],
)
def test_beta_follows_hashemis_equation(share, extra_recall, beta):
    assert beta_from_prevalence(share, extra_recall) == pytest.approx(beta, abs=0.005)
    assert beta_from_prevalence(0.05, 0.1) is None


def test_basnets_loss_of_an_undecided_network():
    classes = torch.arange(30_000) % 3
    loss = Objective(spec_of(), cross_entropy=0.5, dice=3)(torch.zeros(30_000, 3), classes)
    assert loss == pytest.approx(0.5 * math.log(3) + 3 * (1 - 1 / 3), abs=0.01)


def test_a_background_without_weight_gets_no_gradient():
    logits, classes = torch.zeros(6, 3, requires_grad=True), torch.tensor([0, 0, 1, 1, 2, 2])
    loss = Objective(spec_of(own={"background": False}), 1, 0)(logits, classes)
    loss.backward()
    assert loss.item() == pytest.approx(math.log(2))
    assert logits.grad.any(dim=1).tolist() == [False, False, True, True, True, True]


def test_the_exclusive_head_wants_no_output_for_its_complement():
    spec = spec_of(classes=[*CLASSES, Structure("c", 11, "#ffffff")], own={"complement": 2})
    objective, classes = Objective(spec, 1, 0, 1, betas=(1.5, 1, 1)), torch.tensor([0, 1, 2, 3])
    right = 30 * torch.tensor([[-1.0, -1], [1, -1], [-1, -1], [-1, 1]])
    assert objective(right, classes) == pytest.approx(0, abs=1e-6)
    assert objective(right.flip(1), classes) > 10


def test_the_rate_drops_in_steps_or_falls_to_zero():
    stepped, smooth = Schedule(steps=1000, drop_every=300, drop_factor=0.1), Schedule(steps=1000)
    assert [rate_share(stepped, n) for n in (0, 299, 600)] == pytest.approx([1, 1, 0.01])
    assert [rate_share(smooth, n) for n in (0, 299, 650)] == pytest.approx([0.02, 1, 0.5])


def test_updates_are_nearly_orthogonal_and_keep_their_own_directions():
    generator, shapes = torch.Generator().manual_seed(0), [(8, 40), (3, 9), (40, 8), (8, 40)]
    matrices = [torch.randn(shape, generator=generator) * 1e-3 for shape in shapes]
    for matrix, update in zip(matrices, orthogonalise(matrices), strict=True):
        left, _, right = torch.linalg.svd(matrix, full_matrices=False)
        values = left.T @ update @ right.T
        assert 0.6 < values.diag().min() <= values.diag().max() < 1.25
        assert torch.allclose(values, values.diag().diag(), atol=1e-3)
