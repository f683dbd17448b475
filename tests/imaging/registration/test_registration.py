import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from torch.nn.functional import interpolate

from bidsapp.imaging.files.reading import read_scan
from bidsapp.imaging.grids.interpolation import sample, sampler_with_slopes
from bidsapp.imaging.grids.resample import lattice, resample
from bidsapp.imaging.grids.volume import Grid, Volume
from bidsapp.imaging.intensity.conform import conform
from bidsapp.imaging.intensity.edges import find_edges
from bidsapp.imaging.intensity.quality import image_quality
from bidsapp.imaging.registration.affine import correlation_and_gradient
from bidsapp.imaging.registration.demons import register_channels
from bidsapp.imaging.registration.fields import invert, sharpened
from bidsapp.imaging.registration.folds import jacobian, unfold
from bidsapp.imaging.registration.mni import align_to_mni, coarse_template
from bidsapp.imaging.registration.rigid import mutual_information
from bidsapp.imaging.registration.warp import Warp
from bidsapp.qc.flags import MIN_EDGE_AGREEMENT, MIN_IN_PLACE
from tests.heads import ball, head, moved, rigid, save

BRAIN_POINTS = np.array([[60, 0, 0, 1], [-60, -40, 20, 1], [0, 60, 0, 1], [0, -80, -40, 1]]).T


@pytest.mark.parametrize("similarity", [correlation_and_gradient, mutual_information])
def test_the_gradients_of_a_linear_registration_are_autograds(similarity):
    rng = torch.Generator().manual_seed(0)
    data, fixed = 1.2 * torch.rand(5, 6, 7, generator=rng), torch.rand(500, generator=rng)
    indices = (11 * torch.rand(500, 3, generator=rng) - 3).requires_grad_()
    expected = sample(data[None], indices)[0]
    similarity(fixed, expected)[0].backward()
    values, slopes = sampler_with_slopes(data)(indices.detach().T)
    torch.testing.assert_close(values, expected)
    torch.testing.assert_close((slopes * similarity(fixed, values)[1]).T, indices.grad)
    assert indices.grad.abs().max() > 1e-3


@pytest.mark.parametrize("pitch", [-40, 10, 35])
def test_the_affine_finds_a_small_tilted_brain_far_from_the_origin(pitch):
    template = coarse_template()
    truth = rigid((pitch, 8, -10), (300, -200, 90)) @ np.diag([0.8, 0.72, 0.76, 1])
    straight = template.grid.moved(rigid(shift=(300, -200, 90)))
    found, score = align_to_mni(resample(moved(template, truth), straight))
    assert np.linalg.norm((found - truth) @ BRAIN_POINTS, axis=0).max() < 1
    assert score > 0.99


@pytest.mark.parametrize("kept_mm", [np.inf, 60, 50], ids=["whole", "stripped", "stripped tightly"])
def test_two_contrasts_agree_if_they_show_one_anatomy(kept_mm):
    clean = head(1.5)
    offsets = np.indices(clean.data.shape).T - np.array(clean.data.shape) / 2
    radius = 1.5 * np.linalg.norm(offsets, axis=-1).T
    t1w, t2w, other, flat = (
        clean.like(data * (radius < kept_mm))
        for data in (clean.data, 300 - clean.data, 300 - clean.data[:, ::-1], 0 * clean.data)
    )
    brain = clean.like(radius < 60)
    assert find_edges(t1w, t2w, brain).agreement() > 0.98
    assert find_edges(t1w, other, brain).agreement() < MIN_EDGE_AGREEMENT
    assert find_edges(t1w, flat, brain).agreement() == 0


def test_contrasts_agree_whose_intensities_do_not_correlate():
    """As at 6 months: fluid and white matter are both brighter than grey matter in the T2w."""
    t1w = head(1.5)
    brain = ball(t1w, (0, -18, 15), 60)
    t2w = t1w.like(50 + abs(t1w.data - np.quantile(t1w.data[brain.data], 0.3)))
    assert abs(np.corrcoef(t1w.data[brain.data], t2w.data[brain.data])[0, 1]) < 0.4
    assert find_edges(t1w, t2w, brain).agreement() > 0.6


def test_an_isointense_t2w_agrees_little_but_lies_in_place():
    """It shows only the fluid, under noise. A stranger's does not lie in place."""
    t1w = head(1.5)
    brain = ball(t1w, (0, -18, 15), 60)
    grey = np.quantile(t1w.data[brain.data], 0.3)
    data = (
        2 * grey
        - np.minimum(t1w.data, grey)
        + np.random.default_rng(0).normal(0, 18, brain.data.shape)
    )
    own, other = (find_edges(t1w, t1w.like(one), brain) for one in (data, data[:, ::-1]))
    assert own.agreement() < MIN_EDGE_AGREEMENT
    assert other.in_place() < MIN_IN_PLACE / 2 < MIN_IN_PLACE < own.in_place()


def test_a_mirrored_t2w_does_not_agree_even_at_2_mm():
    t1w = head(2.0)
    mirrored = t1w.like(300 - t1w.data[::-1])
    assert find_edges(t1w, mirrored, ball(t1w, (0, -18, 15), 65)).agreement() < MIN_EDGE_AGREEMENT


def test_echoes_are_combined_by_root_mean_square(tmp_path):
    clean = head(4.0)
    echoes = [save(clean.like(clean.data * gain), tmp_path / f"{gain}.nii") for gain in (1, 7)]
    combined = conform({path: read_scan(path) for path in echoes})
    np.testing.assert_allclose(combined.image.data, 5 * clean.data, rtol=1e-5)


def test_demons_shrink_a_ball_without_folding_and_invert():
    points = lattice((48, 48, 48), np.eye(4))
    balls = (((24, 24, 24), 7), ((26, 23, 24), 11))
    fixed, moving = (((points - torch.tensor(c)).norm(dim=-1) < r).float()[None] for c, r in balls)
    field, warped = register_channels(fixed, moving)
    assert 2 * (fixed * warped).sum() / (fixed + warped).sum() > 0.9
    assert jacobian(field, 1.0).min() > 0
    there = points + field.movedim(0, -1)
    back = there + sample(invert(field), there).movedim(0, -1)
    assert (back - points).norm(dim=-1)[fixed[0] > 0].max() < 0.1


@given(st.integers(0, 99))
def test_no_fold_is_left_between_the_voxels_and_the_rest_is_untouched(seed):
    field = torch.zeros(3, 30, 16, 16)
    noise = torch.randn(3, 4, 4, 4, generator=torch.Generator().manual_seed(seed))
    field[:, 5:9, 6:10, 6:10], field[0, 24, 8, 8] = noise, 0.5
    mended = unfold(field, 0.15)
    before, after = (
        jacobian(interpolate(f[None], scale_factor=4, mode="trilinear")[0], 0.25)
        for f in (field, mended)
    )
    assert before.min() < 0 < after.min()
    assert torch.equal(mended[:, 20:], field[:, 20:])


@pytest.mark.parametrize("sides", [(1, 1, 1), (-2, 2, 1.5)])
def test_modulation_is_the_jacobian_of_the_field_and_the_affine(sides):
    grid = Grid((21, 21, 21), np.diag([2.0, 2, 2, 1]) @ rigid(shift=(-10,) * 3))
    x, y, z = lattice(grid.shape, grid.affine).movedim(-1, 0).numpy()
    field = np.stack([0.01 * x * y, 0.2 * y + 0.3 * z, 0 * z])
    warp = Warp(rigid((10, 20, 30)) @ np.diag([0.9, 1, 0.8, 1]), grid, field, -field)
    shares = Volume(np.full((12, 13, 14), 0.5), np.diag([*sides, 1]) @ rigid(shift=(-6,) * 3))
    y = lattice(shares.grid.shape, shares.affine)[..., 1].numpy()
    assert warp.modulate(shares).data == pytest.approx(0.5 * 0.72 * 1.2 * (1 + 0.01 * y), rel=1e-4)
    assert not warp.modulate(shares.like(0 * shares.data)).data.any()


def test_a_sharpened_field_is_closer_between_its_voxels():
    points = lattice((24, 24, 24), np.eye(4))
    between = 4 + 15 * torch.rand(5000, 3, generator=torch.Generator().manual_seed(0))
    exact = points.sin().movedim(-1, 0)
    plain, sharp = (sample(f, between).T - between.sin() for f in (exact, sharpened(exact)))
    assert sharp.norm(dim=1).mean() < 0.5 * plain.norm(dim=1).mean()


def test_demons_are_not_pulled_by_what_is_unknown():
    points = lattice((48, 48, 48), np.eye(4))
    whole, bite = (
        (points - torch.tensor(c)).norm(dim=-1) < r for c, r in ((24, 14), ((36, 24, 24), 7))
    )
    fixed, moving = whole.float()[None], (whole & ~bite).float()[None]
    assert register_channels(fixed, moving)[0].abs().max() > 3
    assert register_channels(fixed, moving, bite.float())[0].abs().max() < 0.1


def test_quality_measures_of_known_distributions():
    tissues = np.zeros((100, 100, 100), np.uint8)
    tissues[30:45, 30:70, 30:70], tissues[45:60, 30:70, 30:70], tissues[60:70, 30:70, 30:70] = (
        1,
        2,
        3,
    )
    means, sigmas = np.array([5, 60, 100, 30]), np.array([2, 6, 3, 5])
    data = np.random.default_rng(0).normal(means[tissues], sigmas[tissues]).astype(np.float32)
    found = image_quality(Volume(data, np.eye(4)), Volume(tissues, np.eye(4)))
    expected = {"cnr": 40 / 7, "cjv": 9 / 40, "snr_gm": 10, "snr_wm": 100 / 3, "snr_csf": 6}
    assert found == pytest.approx(expected | {"snr_total": (16 + 100 / 3) / 3}, rel=0.03)

    flat = Volume((means[tissues] * ndimage.binary_erosion(tissues)).astype(np.float32), np.eye(4))
    assert image_quality(flat, flat.like(tissues * (flat.data > 0)))["snr_wm"] is None
