"""Ways to spoil a real head, each in graded steps. Arrays are in canonical (RAS) order."""

from collections.abc import Iterator
from pathlib import Path

import nibabel as nb
import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from bidsapp.imaging.grids.resample import resample
from bidsapp.imaging.grids.volume import Volume, bounding_box


def noise(head: Volume, sigma: float) -> Volume:
    real, imaginary = np.random.default_rng(0).normal(0, sigma, (2, *head.data.shape))
    return head.like(np.hypot(head.data + real, imaginary))


def ghosting(head: Volume, strength: float) -> Volume:
    """Copies along the front-back axis, as periodic motion makes them."""
    shifts = [head.data.shape[1] * k // 9 for k in (-2, -1, 1, 2)]
    ghosts = np.mean([np.roll(head.data, shift, axis=1) for shift in shifts], axis=0)
    return head.like((1 - strength) * head.data + strength * ghosts)


def bias(head: Volume, brain: np.ndarray, ratio: float) -> Volume:
    """A field that changes by `ratio` from one corner of the brain's box to the opposite one."""
    axes = zip(np.ogrid[tuple(slice(n) for n in brain.shape)], bounding_box(brain), strict=True)
    along = sum((index - side.start) / (side.stop - side.start) for index, side in axes) / 3
    return head.like(head.data * ratio**along)


def cut(head: Volume, brain: np.ndarray, share: float) -> Volume:
    """Without the top `share` of the brain's height."""
    height = bounding_box(brain)[2]
    top = round(height.stop - share * (height.stop - height.start))
    return head.like(head.data[:, :, :top])


def thick_slices(head: Volume, mm: float) -> Volume:
    step = round(mm / head.grid.zooms[2])
    data = ndimage.uniform_filter1d(head.data, step, axis=2)[:, :, ::step]
    shift = np.diag([1.0, 1.0, step, 1.0])
    shift[2, 3] = -0.5 * (1 - step % 2)
    return Volume(data, head.affine @ shift)


def exchange_axes(head: Volume, first: int, second: int) -> Volume:
    affine = head.affine.copy()
    affine[[first, second]] = affine[[second, first]]
    return Volume(head.data, affine)


def without_brain(head: Volume, brain: np.ndarray) -> Volume:
    return head.like(head.data * ~ndimage.binary_dilation(brain, iterations=3))


def graded(head: Volume, brain: np.ndarray) -> Iterator[tuple[str, Volume]]:
    level = float(np.median(head.data[brain]))
    for share in (0.1, 0.3, 0.4, 0.6):
        yield f"noise {share:.0%}", noise(head, share * level)
    for share in (0.3, 0.55, 0.65, 0.8):
        yield f"ghosting {share:.0%}", ghosting(head, share)
    for ratio in (4, 20, 400):
        yield f"bias 1:{ratio}", bias(head, brain, ratio)
    for share in (0.15, 0.4, 0.65):
        yield f"top {share:.0%} cut off", cut(head, brain, share)
    for mm in (5, 9, 15):
        yield f"{mm} mm slices", thick_slices(head, mm)
    for mm in (2.5, 4):
        yield f"{mm} mm voxels", resample(head, head.grid.at_resolution(mm))
    for first, second in ((0, 1), (0, 2), (1, 2)):
        yield f"{'xyz'[first]} and {'xyz'[second]} exchanged", exchange_axes(head, first, second)
    yield "no brain", without_brain(head, brain)
    yield "pure noise", noise(head.like(0 * head.data), level)


def rescanned(path: Path) -> nb.Nifti1Image:
    """As after a movement of 4 degrees and 3 mm, with a bias of 20% and noise of 3% more."""
    image, rng = nb.load(path), np.random.default_rng(0)
    data, middle = image.get_fdata(dtype=np.float32), np.array(image.shape) / 2
    turn = Rotation.from_rotvec([3, -2, 1.7], degrees=True).as_matrix()
    data = ndimage.affine_transform(data, turn, middle - turn @ middle + [1.4, -2.3, 1.3], order=5)
    data *= np.linspace(0.9, 1.1, image.shape[1], dtype=np.float32)[:, None]
    data += rng.normal(0, 0.03 * data[data > data.mean()].mean(), data.shape)
    return nb.Nifti1Image(np.abs(data), image.affine)
