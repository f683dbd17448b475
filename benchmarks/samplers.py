"""Each of our trilinear samplers on its own job, beside torch's `grid_sample`, on one thread."""

import sys
import timeit
from collections.abc import Callable, Iterator

import numpy as np
import torch
from scipy.spatial.transform import Rotation
from torch import Tensor
from torch.nn import functional

from benchmarks.harness import print_header, print_row
from bidsapp.anatomy.landmarks import CHANNELS
from bidsapp.imaging.grids.filters import blur
from bidsapp.imaging.grids.interpolation import corner_weights, sample, sampler_with_slopes
from bidsapp.imaging.grids.resample import lattice

Job = tuple[str, str, Callable[[], Tensor], Callable[[], Tensor]]


def _scene(channels: int, side: int, points_per_side: int) -> tuple[Tensor, Tensor]:
    """Smooth channels, and a turned lattice of indices that lies within them."""
    affine = np.eye(4)
    affine[:3, :3] = Rotation.from_rotvec([0.05, -0.04, 0.06]).as_matrix()
    affine[:3, :3] *= 0.8 * side / points_per_side
    affine[:3, 3] = 0.1 * side
    indices = lattice((points_per_side,) * 3, affine).reshape(-1, 3)
    return blur(torch.rand(channels, side, side, side), 1.0).contiguous(), indices


def _by_torch(image: Tensor, indices: Tensor) -> Tensor:
    points = (indices.flip(1) * (2 / (image.shape[1] - 1)) - 1)[None, None, None]
    return functional.grid_sample(image[None], points, align_corners=True).flatten(2)[0]


def _few_channels(job: str, *scene: int) -> Job:
    image, indices = _scene(*scene)
    return "`sample`", job, lambda: sample(image, indices), lambda: _by_torch(image, indices)


def _many_channels(job: str, *scene: int) -> Job:
    image, indices = _scene(*scene)
    table = image.flatten(1).T.contiguous()

    def ours() -> Tensor:
        corners, weights = corner_weights(indices, image.shape[1:])
        return functional.embedding_bag(corners, table, per_sample_weights=weights, mode="sum").T

    return "`corner_weights`", job, ours, lambda: _by_torch(image, indices)


def _with_slopes(job: str, *scene: int) -> Job:
    image, indices = _scene(*scene)
    at, rows = sampler_with_slopes(image[0]), indices.T.contiguous()

    def by_autograd() -> Tensor:
        points = indices.clone().requires_grad_()
        return torch.autograd.grad(_by_torch(image, points).sum(), points)[0].T

    return "`sampler_with_slopes`", job, lambda: at(rows)[1], by_autograd


def _jobs() -> Iterator[Job]:
    yield _few_channels("an image at 1 mm", 1, 192, 160)
    yield _few_channels("a field at 2 mm", 3, 96, 80)
    yield _many_channels("the normalisation's channels", len(CHANNELS), 96, 70)
    yield _many_channels("the network's 32 features", 32, 96, 100)
    yield _with_slopes("one step of the affine", 1, 64, 36)


def main() -> None:
    torch.set_num_threads(1)
    torch.manual_seed(0)
    print_header(["Sampler", "Job", "ms", "`grid_sample`, ms", "Times as fast"])
    for name, job, ours, theirs in _jobs():
        if (ours() - theirs()).abs().mean() > 1e-4:
            sys.exit(f"{name} differs from grid_sample on {job}")
        a, b = (1000 * min(timeit.repeat(work, number=1, repeat=7)) for work in (ours, theirs))
        print_row([name, job, f"{a:.1f}", f"{b:.1f}", f"{b / a:.1f}"])


if __name__ == "__main__":
    main()
