"""Varying a window of a labelled scan, so that a network cannot learn a few heads by heart."""

from collections.abc import Sequence

import numpy as np
import torch
from scipy.spatial.transform import Rotation
from torch import Tensor

from bidsapp.imaging.grids.interpolation import sample
from bidsapp.imaging.grids.resample import lattice
from bidsapp.imaging.grids.volume import Array
from bidsapp.models.windows import Layout, cut
from bidsapp.training.recipes.labelled import Sampling
from bidsapp.training.synthesis.fields import white_noise

# Interpolation blurs, so the other windows stay as sharp as the scans are in use.
DEFORMED_SHARE = 0.75


def draw_deformation(rng: np.random.Generator, options: Sampling, zooms: Array) -> Array | None:
    """A tilt and a stretch in millimetres, as a matrix on voxel indices; or none."""
    if not (options.tilt_deg or options.stretch) or rng.random() >= DEFORMED_SHARE:
        return None
    tilt = Rotation.from_rotvec(rng.normal(0, options.tilt_deg, 3), degrees=True).as_matrix()
    return np.asarray(tilt * np.exp(rng.normal(0, options.stretch, 3)) * zooms / zooms[:, None])


def cut_window(
    channels: Tensor, classes: Tensor, layout: Layout, corner: Sequence[int], matrix: Array | None
) -> tuple[Tensor, Tensor]:
    """The network's input and the classes of its output, deformed about the window's centre."""
    if matrix is None:
        return layout.input_at(channels, corner).float(), cut(classes, corner, layout.shape).long()
    centre = np.add(corner, (np.array(layout.shape) - 1) / 2)
    half = (np.array(layout.input_shape) - 1) / 2
    reach = np.abs(matrix) @ half + 1
    corner = np.floor(centre - reach).astype(int)
    box = corner.tolist(), (np.ceil(centre + reach).astype(int) - corner + 1).tolist()
    affine = np.eye(4)
    affine[:3, :3], affine[:3, 3] = matrix, centre - corner - matrix @ half
    indices = lattice(tuple(layout.input_shape), affine)
    inner = cut(indices.movedim(-1, 0), layout.margins, layout.shape).movedim(0, -1)
    image = sample(cut(channels, *box).float(), indices)
    return image, sample(cut(classes, *box)[None].float(), inner, "nearest")[0].long()


def vary_intensity(rng: np.random.Generator, options: Sampling, image: Tensor) -> Tensor:
    if options.contrast_jitter:
        draws = rng.normal(0, options.contrast_jitter, (2, len(image), 1, 1, 1))
        gain, offset = torch.from_numpy(draws).float()
        image = image * gain.exp() + offset
    if options.noise:
        image = image + rng.uniform(0, options.noise) * white_noise(rng, tuple(image.shape))
    return image
