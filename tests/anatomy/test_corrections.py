"""Corrections merged into the probabilities of a ball with a cortex."""

import numpy as np
import pytest
import torch

from bidsapp.anatomy.corrections import confine, merge_labels, relabel
from bidsapp.anatomy.segmentation import cavity, label_voxels, tissues_of
from bidsapp.anatomy.thickness import measure_ribbon
from bidsapp.imaging.grids.volume import Grid, Volume, voxels_of
from bidsapp.labels import STRUCTURES
from bidsapp.models.posterior import Posterior
from tests.heads import rigid

CODES = [structure.code for structure in STRUCTURES]


def radii(grid):
    return Volume(
        np.linalg.norm(grid.to_world(voxels_of(np.ones(grid.shape))), axis=1).reshape(grid.shape),
        grid.affine,
    )


RADII = radii(Grid((56,) * 3, rigid((20, 10, 35)) @ rigid(shift=(-27.5,) * 3)))
NATIVE = radii(Grid((60,) * 3, np.diag([0.9, 0.9, 0.9, 1]) @ rigid(shift=(-29.5,) * 3)))


@pytest.fixture(scope="module")
def ball():
    """White matter to 14 mm, cortex to 18 and fluid to 21, all on the left."""
    asked = RADII.like(RADII.data < 23)
    within = [np.clip(mm - RADII.data[asked.data] + 0.5, 0, 1) for mm in (14, 18, 21)]
    values = np.zeros((asked.data.sum(), len(CODES) + 2), np.float32)
    values[:, [*(1 + CODES.index(c) for c in (2, 3, 24)), 0]] = np.diff(
        within, axis=0, prepend=0, append=1
    ).T
    return Posterior.from_voxels(STRUCTURES, asked, torch.from_numpy(values))


def thickness(posterior):
    white, cortex = posterior.weighted(np.equal.outer(CODES, (2, 3))).numpy()
    ribbon = measure_ribbon(white, cortex, 1 - white - cortex, posterior.grid)
    return ribbon.thickness_mm.mean()


@pytest.mark.parametrize(
    ("inner", "outer", "code", "mm"), [(16, 18.5, 24, -2), (13, 15, 2, -1), (17, 18.7, 3, 0.7)]
)
def test_the_thickness_follows_the_labels(ball, inner, outer, code, mm):
    own = label_voxels(ball, NATIVE.like(NATIVE.data < 21))
    labels = own.structures
    labels.data[(NATIVE.data > inner) & (NATIVE.data < outer)] = code
    merged = merge_labels(ball, labels, labels.like(labels.data != own.structures.data))
    assert thickness(merged) - thickness(ball) == pytest.approx(mm, abs=0.15)
    assert merged.table[:, :-1].sum(dim=1).numpy() == pytest.approx(1, abs=2e-3)
    exact = relabel(own, labels)
    assert (exact.structures.data == labels.data).all()
    assert (exact.tissues.data == tissues_of(labels.data)).all()


def test_a_label_counts_where_the_network_never_looked_and_on_its_own_side(ball):
    own = label_voxels(ball, NATIVE.like(NATIVE.data < 21)).structures
    labels = own.like(own.data.copy())
    labels.data[24:36, 24:36, 50:58] = 53
    merged = merge_labels(ball, labels, labels.like(labels.data != own.data))
    again = label_voxels(merged, labels.like(labels.data > 0)).structures.data
    assert np.mean(again[labels.data == 53] == 53) > 0.9
    assert (len(ball.table), 17 in again) == (1 + (RADII.data < 23).sum(), False)


@pytest.mark.parametrize(("radius", "mm"), [(15.5, -2.5), (20, 0)])
def test_a_mask_thins_the_cortex_that_it_cuts_and_leaves_the_skull(ball, radius, mm):
    confined = confine(ball, NATIVE.like(NATIVE.data < radius))
    assert thickness(confined) - thickness(ball) == pytest.approx(mm, abs=0.15 if mm else 1e-6)
    assert (cavity(confined).data == cavity(ball).data).all()
