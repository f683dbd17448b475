"""Changes to a real head that should move no number, and two that should move one.

None is the code that trains the models. Each takes the sound head's labels, on its grid.
"""

from pathlib import Path

import nibabel as nb
import numpy as np
import SimpleITK as sitk
from scipy import ndimage, optimize, signal
from scipy.spatial.transform import Rotation

from bidsapp.anatomy.crossings import edges_between, nearest_of
from bidsapp.imaging.grids.volume import Array, Grid, Volume, bounding_box

WHITE, CORTEX, HIPPOCAMPI, OUTSIDE = (2, 41), (3, 42), (17, 53), (0, 24)
# With the cerebellum's, the brainstem, and the nuclei that FreeSurfer's normalisation runs into.
BRIGHT = (*WHITE, 7, 46, 16, 28, 60, 10, 49, 12, 51, 13, 52)
MOVED_MM, SHRUNK = 0.2, 0.05


def _level(head: Volume, labels: Array, codes: tuple[int, ...]) -> float:
    return float(np.median(head.data[np.isin(labels, codes)]))


def denoised(head: Volume, labels: Array) -> Volume:
    """By ITK's anisotropic diffusion."""
    image = sitk.GetImageFromArray(head.data / np.float32(_level(head, labels, WHITE)))
    return head.like(
        sitk.GetArrayFromImage(sitk.GradientAnisotropicDiffusion(image, 0.06, 1, 1, 10))
    )


def normalised(head: Volume, labels: Array) -> Volume:
    """In FreeSurfer's manner: white matter's points go to 110, and all else with the nearest."""
    white = np.isin(labels, WHITE)
    sums, weights = (ndimage.gaussian_filter(a, 12) for a in (head.data * white, np.float32(white)))
    data = 110 * head.data * (weights + 1e-4) / (sums + 1e-4 * _level(head, labels, WHITE))
    eligible = np.isin(labels, BRIGHT)
    points = eligible & (ndimage.minimum_filter(data, 3) > 98)
    points = ndimage.binary_dilation(points, mask=eligible & (data > 100))
    nearest = ndimage.distance_transform_edt(~points, return_distances=False, return_indices=True)
    field = data[tuple(nearest)]
    for _ in range(8):
        field = np.where(points, data, ndimage.uniform_filter(field, 3))
    return head.like(np.rint(110 * data / field).clip(0, 255))


def zero_filled(head: Volume, labels: Array) -> Volume:
    data = head.data
    for axis in (0, 1):
        data = signal.resample(data, 2 * data.shape[axis], axis=axis)
    return Volume(np.abs(data), head.affine @ np.diag([0.5, 0.5, 1, 1]))


def other_scanner(head: Volume, labels: Array) -> Volume:
    """A flatter contrast, a softer image and more noise."""
    white = _level(head, labels, WHITE)
    data = ndimage.gaussian_filter((head.data / white) ** 0.7, 0.45 / head.grid.zooms)
    real, imaginary = np.random.default_rng(0).normal(0, 0.03, (2, *data.shape))
    return head.like(np.float32(np.hypot(data + real, imaginary) * (head.data > 0)))


def mildly_noisy(head: Volume, labels: Array) -> Volume:
    sigma = 0.03 * _level(head, labels, WHITE)
    real, imaginary = np.random.default_rng(0).normal(0, sigma, (2, *head.data.shape))
    return head.like(np.hypot(head.data + real, imaginary) * (head.data > 0))


def tight_view(head: Volume, labels: Array) -> Volume:
    """The field of view ends where the brain does."""
    return head.crop(bounding_box((labels > 0) & (labels != 24)))


def small(head: Volume, labels: Array) -> Volume:
    """Another person, with a brain of 850 ml: its numbers are not the sound head's."""
    ml = np.count_nonzero(~np.isin(labels, (0, 4, 43, 24))) * head.grid.voxel_mm3 / 1000
    return Volume(head.data, np.diag([*[np.cbrt(850 / ml)] * 3, 1]) @ head.affine)


def rescanned(path: Path) -> nb.Nifti1Image:
    """As after a movement of 4 degrees and 3 mm, with a bias of 20% and noise of 3% more."""
    image, rng = nb.load(path), np.random.default_rng(0)
    data, middle = image.get_fdata(dtype=np.float32), np.array(image.shape) / 2
    turn = Rotation.from_rotvec([3, -2, 1.7], degrees=True).as_matrix()
    data = ndimage.affine_transform(data, turn, middle - turn @ middle + [1.4, -2.3, 1.3], order=5)
    data *= np.linspace(0.9, 1.1, image.shape[1], dtype=np.float32)[:, None]
    data += rng.normal(0, 0.03 * data[data > data.mean()].mean(), data.shape)
    return nb.Nifti1Image(np.abs(data), image.affine)


def _slope(mask: Array, zooms: Array, sigma_mm: float) -> Array:
    """Into the mask, in voxels for each step of 1 mm along its gradient."""
    smooth = ndimage.gaussian_filter(np.float32(mask), sigma_mm / zooms)
    return np.stack(np.gradient(smooth, *zooms)) / np.float32(zooms[:, None, None, None])


def _warped(data: Array, shifts: Array, order: int) -> Array:
    places = np.indices(data.shape, np.float32) + shifts
    return np.asarray(ndimage.map_coordinates(data, places, order=order, mode="nearest"))


def _thinning(labels: Array, zooms: Array) -> Array:
    slope = _slope(np.isin(labels, WHITE), zooms, 0.8)
    lengths = np.linalg.norm(slope * zooms[:, None, None, None], axis=0).clip(0.15)
    return np.asarray(slope * (MOVED_MM / lengths))


def thinned(head: Volume, labels: Array) -> Volume:
    """All within 1 mm of the white surface moves out by `MOVED_MM`."""
    return head.like(np.abs(_warped(head.data, _thinning(labels, head.grid.zooms), 5)))


def thinned_by_mm(labels: Volume) -> float:
    """How much nearer `thinned` brings the two surfaces of these labels.

    It is less than `MOVED_MM`: the move is not quite square to a folded surface, and takes the
    pial one along a little.
    """
    grid = Grid(labels.grid.shape, np.diag([*labels.grid.zooms, 1]))
    shifts, cortex = _thinning(labels.data, grid.zooms), np.isin(labels.data, CORTEX)
    before, after = [], []
    for codes in (WHITE, OUTSIDE):
        points = edges_between(cortex, np.isin(labels.data, codes), grid).crossings(1.0 * cortex)
        start = moved = points.T / grid.zooms[:, None]
        for _ in range(3):  # the warp says where a point has come from
            moved = start - [ndimage.map_coordinates(axis, moved, order=1) for axis in shifts]
        before.append(points)
        after.append(moved.T * grid.zooms)
    first, second = (nearest_of(*surfaces)[0].mean() for surfaces in (before, after))
    return float(first - second)


def shrunk(head: Volume, labels: Array) -> Volume:
    """The hippocampi lose `SHRUNK` of their volume, by the Jacobian of a smooth warp."""
    inside = np.isin(labels, HIPPOCAMPI)
    slope = _slope(inside, head.grid.zooms, 3.0)
    gradients = np.array([[part[inside] for part in np.gradient(axis)] for axis in slope]).T

    def missed(strength: float) -> float:
        return float(np.mean(1 / np.linalg.det(np.eye(3) - strength * gradients))) - (1 - SHRUNK)

    return head.like(np.abs(_warped(head.data, -optimize.brentq(missed, 0, 10) * slope, 5)))


HARMLESS = {
    "denoised": denoised,
    "normalised in intensity": normalised,
    "zero-filled": zero_filled,
    "another scanner, simulated": other_scanner,
}
