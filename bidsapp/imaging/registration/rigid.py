"""Rigid alignment of one person's scans. Results take fixed points to moving points."""

import numpy as np
import torch
from torch import Tensor

from bidsapp.imaging.grids.resample import as_tensor, sample_at, transform_points
from bidsapp.imaging.grids.volume import Array, Volume
from bidsapp.imaging.registration.affine import centre_of_mass, coarsen, refine, rotation_part

BINS = 24
POINTS = 50_000


def mutual_information(a: Tensor, b: Tensor) -> tuple[Tensor, Tensor]:
    """In nats, for values from 0 to 1; and its gradient by `b`."""
    apart = [x.clamp(0, 1)[:, None] * (BINS - 1) - torch.arange(float(BINS)) for x in (a, b)]
    first, second = (torch.softmax(-bins.square().clamp(max=16), 1) for bins in apart)
    joint = first.T @ second / len(a) + 1e-9
    logs = (joint / joint.sum(0) / joint.sum(1, keepdim=True)).log()
    by_share = first @ logs / len(a)
    by_logit = second * (by_share - (second * by_share).sum(1, keepdim=True))
    gradient = -2 * (BINS - 1) * (by_logit * apart[1] * (apart[1].abs() < 4)).sum(1)
    return (joint * logs).sum(), gradient * (b > 0) * (b < 1)


def _points_in(mask: Volume) -> Tensor:
    """World points off the lattice, where interpolation favours no particular shift."""
    rng = np.random.default_rng(0)
    voxels = np.argwhere(mask.data)
    chosen = voxels[np.sort(rng.integers(len(voxels), size=POINTS))]
    return as_tensor(mask.grid.to_world(chosen + rng.uniform(-0.5, 0.5, chosen.shape)))


def _seen_by(moving: Volume, transform: Array, points: Tensor) -> Tensor:
    indices = transform_points(np.linalg.inv(moving.affine) @ transform, points)
    return ((indices > -0.5) & (indices < torch.tensor(moving.data.shape) - 0.5)).all(dim=1)


def register_alike(fixed: Volume, moving: Volume) -> tuple[Array, float]:
    """Two images of one contrast, and their correlation. The headers need not agree."""
    by_mass = np.eye(4)
    by_mass[:3, :3] = rotation_part(moving.affine) @ rotation_part(fixed.affine).T
    by_mass[:3, 3] = centre_of_mass(moving) - by_mass[:3, :3] @ centre_of_mass(fixed)
    initials = [np.eye(4), by_mass]
    for voxel_mm, sigma in ((4.0, 1.2), (2.0, 0.6)):
        target, source = coarsen(fixed, voxel_mm, sigma), coarsen(moving, voxel_mm, sigma)
        points = _points_in(target.like(target.data > 0.5 * target.data.mean()))
        if len(initials) == 1 and (seen := _seen_by(source, initials[0], points)).any():
            points = points[seen]
        values = sample_at(target, points)
        fits = [refine(points, values, source, initial, rigid=True) for initial in initials]
        best, score = max(fits, key=lambda fit: fit[1])
        initials = [best]
    return best, score


def register_within(
    fixed: Volume, moving: Volume, brain: Volume, initial: Array, rigid: bool = True
) -> tuple[Array, float]:
    """Refine `initial` for two images of one contrast; their correlation in the fixed `brain`."""
    points = _points_in(brain)
    points = points[_seen_by(moving, initial, points)]
    if not len(points):
        return initial, 0.0
    target, source = (coarsen(v.like(v.data / v.data.mean()), 2.0, 0.6) for v in (fixed, moving))
    return refine(points, sample_at(target, points), source, initial, rigid=rigid)


def register_contrasts(
    fixed: Volume, moving: Volume, brain: Volume, initial: Array
) -> tuple[Array, float]:
    """Refine `initial` by mutual information in the fixed image's `brain`.

    Also returns the share of the brain that the moving image covers.
    """
    points = _points_in(brain)
    seen = _seen_by(moving, initial, points)
    if not seen.any():
        return initial, 0.0
    points = points[seen]
    target, source = coarsen(fixed, 1.5, 0.6), coarsen(moving, 1.5, 0.6)
    values = sample_at(target, points)
    top = sample_at(source, transform_points(initial, points)).quantile(0.99).item()
    found, _ = refine(
        points,
        values / values.quantile(0.99),
        source.like(source.data / max(top, 1e-30)),
        initial,
        rigid=True,
        similarity=mutual_information,
    )
    return found, seen.float().mean().item()
