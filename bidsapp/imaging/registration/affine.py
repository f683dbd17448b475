"""Linear registration. Results take points of the fixed image to points of the moving one."""

from collections.abc import Callable

import numpy as np
import torch
from nibabel.affines import from_matvec
from scipy import linalg, ndimage, optimize
from scipy.spatial.transform import Rotation
from torch import Tensor

from bidsapp.imaging.grids.filters import blur
from bidsapp.imaging.grids.interpolation import sampler_with_slopes
from bidsapp.imaging.grids.resample import as_tensor, lattice, resample
from bidsapp.imaging.grids.volume import Array, Volume

#: From fixed and moved values to their similarity, and its gradient by the moved ones.
Similarity = Callable[[Tensor, Tensor], tuple[Tensor, Tensor]]

# A matrix entry moves a point at this radius as far as a shift does, which conditions the search.
HEAD_RADIUS_MM = 50.0
START_PITCHES_DEG = (0, -30, 30)


def correlation(a: Tensor, b: Tensor) -> Tensor:
    a, b = a - a.mean(), b - b.mean()
    return (a * b).sum() / (a.square().sum() * b.square().sum() + 1e-12).sqrt()


def correlation_and_gradient(a: Tensor, b: Tensor) -> tuple[Tensor, Tensor]:
    a, b = a - a.mean(), b - b.mean()
    first, second = a @ a, b @ b
    squares = first * second + 1e-12
    value = a @ b / squares.sqrt()
    return value, a / squares.sqrt() - b * (value * first / squares)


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
    similarity: Similarity = correlation_and_gradient,
    iterations: int = 30,
) -> tuple[Array, float]:
    """Maximise the similarity of `values` at the world `points` with the moving image.

    Without autograd: on a machine with a GPU, a process that has used it cannot fork workers.
    """
    sample_moving = sampler_with_slopes(as_tensor(moving.data))
    centre = points.mean(dim=0)
    recentre = np.eye(4)
    recentre[:3, 3] = centre.numpy()
    to_moving = np.linalg.inv(moving.affine) @ initial @ recentre
    centred = torch.cat([(points - centre).T, torch.ones(1, len(points))])

    def exponent(matrix: Array) -> Array:
        return (matrix - matrix.T if rigid else matrix) / HEAD_RADIUS_MM

    def change(flat: Array) -> Array:
        parameters = flat.reshape(3, 4)
        return np.asarray(from_matvec(linalg.expm(exponent(parameters[:, :3])), parameters[:, 3]))

    def cost(flat: Array) -> tuple[float, Array]:
        moved, slopes = sample_moving(as_tensor((to_moving @ change(flat))[:3]) @ centred)
        value, by_moved = similarity(values, moved)
        gradient = to_moving[:3, :3].T @ ((slopes * by_moved) @ centred.T).numpy()
        # The adjoint of the exponential's derivative is its derivative at the transpose.
        at = exponent(flat.reshape(3, 4)[:, :3]).T
        gradient[:, :3] = exponent(linalg.expm_frechet(at, gradient[:, :3], compute_expm=False))
        return -float(value), -gradient.ravel()

    # Not torch.optim: it imports the compiler, which takes seconds and leaves a folder in /tmp.
    options = {"maxiter": iterations, "maxls": 8, "ftol": 2e-6, "gtol": 0}
    fit = optimize.minimize(cost, np.zeros(12), jac=True, method="L-BFGS-B", options=options)
    return initial @ recentre @ change(fit.x) @ np.linalg.inv(recentre), -float(fit.fun)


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
