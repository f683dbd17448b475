"""Linear registration. Results take points of the fixed image to points of the moving one."""

from collections.abc import Callable

import numpy as np
import torch
from scipy import ndimage, optimize
from scipy.spatial.transform import Rotation
from torch import Tensor

from bidsapp.imaging.filters import blur
from bidsapp.imaging.resample import as_tensor, lattice, resample, sample, transform_points
from bidsapp.imaging.volume import Array, Volume

Similarity = Callable[[Tensor, Tensor], Tensor]

# A matrix entry moves a point at this radius as far as a shift does, which conditions the search.
HEAD_RADIUS_MM = 50.0
START_PITCHES_DEG = (0, -30, 30)


def correlation(a: Tensor, b: Tensor) -> Tensor:
    a, b = a - a.mean(), b - b.mean()
    return (a * b).sum() / (a.square().sum() * b.square().sum() + 1e-12).sqrt()


def centre_of_mass(volume: Volume) -> Array:
    return volume.grid.to_world(np.array(ndimage.center_of_mass(volume.data)))


def rotation_part(affine: Array) -> Array:
    """The rotation nearest to an affine's matrix."""
    left, _, right = np.linalg.svd(affine[:3, :3])
    return np.asarray(left @ right)


def refine(
    points: Tensor,
    values: Tensor,
    moving: Volume,
    initial: Array,
    *,
    rigid: bool = False,
    similarity: Similarity = correlation,
    iterations: int = 30,
) -> tuple[Array, float]:
    """Maximise the similarity of `values` at the world `points` with the moving image."""
    data = as_tensor(moving.data)[None]
    centre = points.mean(dim=0)
    recentre = np.eye(4)
    recentre[:3, 3] = centre.numpy()
    to_moving = as_tensor(np.linalg.inv(moving.affine) @ initial @ recentre)
    centred = points - centre

    def change(parameters: Tensor) -> Tensor:
        matrix = parameters[:, :3] / HEAD_RADIUS_MM
        matrix = torch.linalg.matrix_exp((matrix - matrix.T if rigid else matrix).contiguous())
        return torch.cat([torch.cat([matrix, parameters[:, 3:]], dim=1), torch.eye(4)[3:]])

    @torch.enable_grad()
    def cost(flat: Array) -> tuple[float, Array]:
        parameters = as_tensor(flat).view(3, 4).requires_grad_()
        moved = sample(data, transform_points(to_moving @ change(parameters), centred))[0]
        loss = -similarity(values, moved)
        (gradient,) = torch.autograd.grad(loss, parameters)
        return loss.item(), gradient.double().numpy().ravel()

    # Not torch.optim: it imports the compiler, which takes seconds and leaves a folder in /tmp.
    options = {"maxiter": iterations, "maxls": 8, "ftol": 2e-6, "gtol": 0}
    fit = optimize.minimize(cost, np.zeros(12), jac=True, method="L-BFGS-B", options=options)
    found = change(as_tensor(fit.x).view(3, 4)).double().numpy()
    return initial @ recentre @ found @ np.linalg.inv(recentre), -float(fit.fun)


def coarsen(volume: Volume, voxel_mm: float, sigma: float) -> Volume:
    """At a coarser resolution, smoothed by `sigma` of its voxels."""
    coarse = resample(volume, volume.grid.at_resolution(voxel_mm))
    return coarse.like(blur(as_tensor(coarse.data), sigma).numpy())


def register_brains(fixed: Volume, moving: Volume) -> tuple[Array, float]:
    """The affine between two stripped brains of one contrast, and their correlation after it.

    Starts follow the moving image's voxel axes, not its world axes: heads lie roughly straight
    in their field of view, whatever the header says.
    """
    sizes = [(v.data > 0.2 * v.data.max()).sum() * v.grid.voxel_mm3 for v in (fixed, moving)]
    axes = rotation_part(moving.canonical().affine) * (sizes[1] / sizes[0]) ** (1 / 3)
    source, target = centre_of_mass(fixed), centre_of_mass(moving)
    initials = []
    for pitch in START_PITCHES_DEG:
        initial = np.eye(4)
        initial[:3, :3] = axes @ Rotation.from_euler("x", pitch, degrees=True).as_matrix()
        initial[:3, 3] = target - initial[:3, :3] @ source
        initials.append(initial)

    for voxel_mm in (8.0, 4.0):
        level = coarsen(fixed, voxel_mm, 0.5)
        points, values = lattice(level.data.shape, level.affine), as_tensor(level.data)
        if voxel_mm < 8:  # by now only the brain and its surroundings matter
            near = blur(values, 1.5) > 0.02 * values.max()
            points, values = points[near], values[near]
        smooth = coarsen(moving, voxel_mm / 2, 1.2)
        fits = [refine(points.view(-1, 3), values.view(-1), smooth, s) for s in initials]
        best, score = max(fits, key=lambda fit: fit[1])
        initials = [best]
    return best, score
