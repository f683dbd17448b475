"""The same patch as another scanner, or a tool that ran before anatseg, would have left it."""

import numpy as np
import torch
from torch import Tensor

from bidsapp.imaging.grids.filters import blur
from bidsapp.training.synthesis import acquisition
from bidsapp.training.synthesis.contrast import Levels, Look
from bidsapp.training.synthesis.fields import remap, white_noise
from bidsapp.training.synthesis.tissue_types import FIRST_NUCLEUS, TissueType

# How often each change is made. They add up, in this order.
CONTRAST_SHARE, NOISE_SHARE = 0.5, 0.25
DENOISE_SHARE, SHARPEN_SHARE, NORMALISE_SHARE = 0.4, 0.12, 0.35
# Cortex over white matter in a T1w whose grey matter can be told from its fluid and its white.
CLEAR_CONTRAST = (0.3, 0.86)


def other_contrast(rng: np.random.Generator, image: Tensor, old: Levels) -> tuple[Tensor, Levels]:
    """Another T1w sequence. The curve is straight between the tissues, and so keeps their mixes."""
    grey = np.clip(old.grey / old.white + rng.normal(0, 0.1), 0.42, 0.85)
    fluid = grey * np.clip(old.fluid / old.grey + rng.normal(0, 0.12), 0.05, 0.65)
    white = (old.white + old.grey) / (1 + grey)
    new = Levels(white, grey * white, fluid * white)
    slope = (new.white - new.grey) / (old.white - old.grey)
    knots = {0.0: 0.0, old.fluid: new.fluid, old.grey: new.grey}
    return remap(image, knots | {old.white + 3: new.white + 3 * slope}), new


def denoise(rng: np.random.Generator, image: Tensor, white: float) -> Tensor:
    """Smoothing that stops at edges: by diffusion, or by a local Wiener filter."""
    edge = white * rng.uniform(0.025, 0.1)
    if rng.random() < 0.3:
        mean, square = blur(torch.stack([image, image.square()]), rng.uniform(0.7, 1.3))
        variance = (square - mean.square()).clamp(min=0)
        return torch.lerp(mean, image, variance / (variance + edge**2))
    image = image.clone()
    for axis in [0, 1, 2] * int(rng.integers(3, 10)):
        step = image.diff(dim=axis)
        flow = step.square().div_(-(edge**2)).clamp_(min=-20).exp_().mul_(step).mul_(0.2)
        image.narrow(axis, 0, flow.shape[axis]).add_(flow)
        image.narrow(axis, 1, flow.shape[axis]).sub_(flow)
    return image


def normalise(
    rng: np.random.Generator, image: Tensor, levels: Levels, tissue_map: Tensor
) -> Tensor:
    """Divide by a field that is interpolated between points which pass for white matter.

    FreeSurfer does so, and its points spread into the brighter parts of the nuclei.
    """
    relative, gap = image / levels.white, 1 - levels.grey / levels.white
    least = 1 - gap * rng.uniform(0.12, 0.42)
    bright = (relative > least) & (relative < 1.3) & (tissue_map >= TissueType.WHITE)
    points = (bright & (blur(bright.float(), 0.8) > rng.uniform(0.55, 0.95))).float()
    sums = torch.stack([points * relative, points])
    near = blur(sums, rng.uniform(0.7, 2.0)) + 0.03 * blur(sums, rng.uniform(3, 6))
    flat = relative * (near[1] + 1e-4) / (near[0] + 1e-4)
    flat = torch.lerp(flat, torch.ones(()), points * min(rng.uniform(0, 1.5), 1))
    return levels.white * flat


def change(
    rng: np.random.Generator, image: Tensor, look: Look, levels: Levels, tissue_map: Tensor
) -> Tensor:
    """For voxels of about 1 mm. What was black, as around a stripped brain, stays so."""
    shown, (low, high) = image > 0, CLEAR_CONTRAST
    is_clear = look == "T1w" and low < levels.grey / levels.white < high
    is_clear &= 0 < levels.fluid < levels.grey
    if is_clear and rng.random() < CONTRAST_SHARE:
        image, levels = other_contrast(rng, image, levels)
        image *= 1 + rng.normal(0, 0.04) * blur((tissue_map >= FIRST_NUCLEUS).float(), 3.0)
    if rng.random() < NOISE_SHARE:
        noise = white_noise(rng, tuple(image.shape))
        image = (image + rng.uniform(0.02, 0.1) * noise).abs()
    if rng.random() < DENOISE_SHARE:
        image = denoise(rng, image, levels.white)
    if rng.random() < SHARPEN_SHARE:
        image = image + rng.uniform(0.2, 1.2) * (image - blur(image, rng.uniform(0.7, 1.2)))
    if is_clear and rng.random() < NORMALISE_SHARE:
        if rng.random() < 0.7:
            image = normalise(rng, image, levels, tissue_map)
        else:
            gap = 1 - levels.grey / levels.white
            image = levels.white * acquisition.flatten_white(rng, image / levels.white, gap)
    return image * shown
