"""What scanners and earlier processing do to an image: resolution, bias, noise, normalisation."""

import numpy as np
import torch
from torch import Tensor

from bidsapp.imaging.grids.filters import blur, gaussian_matrix, linear_matrix, separable
from bidsapp.imaging.grids.volume import Array
from bidsapp.training.synthesis.contrast import Scene
from bidsapp.training.synthesis.fields import smooth_noise, white_noise

THICK_SLICE_SHARE = 0.25


def draw_resolution(rng: np.random.Generator) -> Array:
    """Voxel sizes in MNI mm, which are about a tenth smaller than a real head's."""
    sizes = np.full(3, rng.uniform(0.8, 1.3))
    draw = rng.random()
    if draw < THICK_SLICE_SHARE:
        sizes[rng.integers(3)] = 1.4 * 4 ** rng.random()
    elif draw < THICK_SLICE_SHARE + 0.1:
        sizes[:] = rng.uniform(1.3, 2.3)
    return sizes


def add_bias(rng: np.random.Generator, image: Tensor, scene: Scene, strength: float) -> Tensor:
    """A random field, and that of a coil array, which is weak or strong at the head's centre."""
    field = smooth_noise(rng, len(image), rng.uniform(35, 90) / scene.voxel_mm)[0]
    x, y, z = scene.position
    outwards = ((x / 70) ** 2 + ((y + 18) / 85) ** 2 + ((z - 10) / 75) ** 2).clamp(max=1.3) - 0.7
    return image * torch.exp(strength * (rng.random() * field + rng.normal(0.3, 1.2) * outwards))


def acquire(rng: np.random.Generator, image: Tensor, sizes: Array, noise: float) -> Tensor:
    """Sample at `sizes` (in the patch's voxels), add Rician noise, and interpolate back."""
    length = len(image)
    down, up = [], []
    softness = rng.uniform(0.25, 0.55)
    for size in sizes:
        step, phase = max(float(size), 1.0), rng.random()
        positions = (torch.arange(int(length / step) + 2) - phase) * step
        down.append(gaussian_matrix(positions, length, float(np.hypot(softness * size, 0.4))))
        up.append(linear_matrix(torch.arange(length) / step + phase, len(positions)))
    acquired = separable(image, down)
    if rng.random() < 0.4:  # the overshoot at edges of a truncated k-space
        acquired += rng.uniform(0, 0.8) * (acquired - blur(acquired, 0.9))
    real, imaginary = noise * white_noise(rng, (2, *acquired.shape))
    return separable(torch.hypot(acquired + real, imaginary), up)


def flatten_white(rng: np.random.Generator, image: Tensor, grey_to_white: float) -> Tensor:
    """Lift what is nearly as bright as white matter up to it, as FreeSurfer's T1.mgz does."""
    knee = 1 - grey_to_white * rng.uniform(0.2, 0.6)
    bright = ((image - knee) / (0.3 * (1 - knee)) + 0.5).clamp(0, 1) * (image < 1.2)
    smooth = blur(torch.stack([bright * image, bright]), rng.uniform(0.8, 2.5))
    lifted = image * (smooth[1] + 0.02) / (smooth[0] + 0.02)
    interior = (4 * smooth[1] - 2.6).clamp(0, 1) * rng.uniform(0.3, 1)
    return torch.lerp(lifted, torch.ones(()), interior * bright)


def fill_with_noise(
    rng: np.random.Generator, image: Tensor, no_signal: Tensor, voxel_mm: float
) -> Tensor:
    """MP2RAGE divides two images, which leaves mid-grey noise wherever there is no signal."""
    noise = white_noise(rng, tuple(image.shape)) * rng.uniform(0.15, 0.35) / voxel_mm**1.3
    share = (2 * blur(no_signal.float(), 0.7 / voxel_mm) - 1).clamp(0, 1)
    return torch.lerp(image, (rng.uniform(0.45, 0.75) + noise).clamp(0, 1.3), share)
