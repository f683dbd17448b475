"""What defacers, strippers and other tools do to a scan. Each takes a head and a grade."""

import numpy as np
from scipy import ndimage

from benchmarks.damage.head import Head
from bidsapp.imaging.grids.volume import Array, Volume

# The spread of the voxels of MNI152NLin2009cAsym's brain mask, and their centre.
TEMPLATE_SPREAD_MM, TEMPLATE_CENTRE_MM = (33.5, 40.7, 31.5), (0, -22, 9.5)


def _front(head: Head, share: float) -> Array:
    reach = head.towards(0, 1, -0.7)
    reach = np.broadcast_to(reach, head.data.shape)
    return np.asarray(reach > np.quantile(reach[head.brain], 1 - share))


def defaced(head: Head, share: float) -> Volume:
    return head.like(head.data * ~_front(head, share))


def blurred_face(head: Head, share: float) -> Volume:
    """An anonymiser that blurs, and reaches that share of the brain."""
    return head.like(np.where(_front(head, share), head.smoothed(6), head.data))


def tight_mask(head: Head, mm: float) -> Volume:
    """Stripped with a mask that ends that far inside the brain's envelope."""
    envelope = ndimage.binary_fill_holes(head.smoothed(3, np.float32(head.brain)) > 0.5)
    return head.like(head.data * (ndimage.distance_transform_edt(envelope, head.zooms) > mm))


def bitten_mask(head: Head, mm: float) -> Volume:
    """Stripped with a mask that lacks a ball of that radius."""
    bite = head.from_point(head.outermost(*head.rng.normal(size=2), -0.7)) < mm
    return head.like(head.data * ((head.labels > 0) & ~bite))


def thresholded(head: Head, share: float) -> Volume:
    """To remove the background, all under that share of white matter was set to zero."""
    return head.like(head.data * (head.data > share * head.white))


def smoothed(head: Head, mm: float) -> Volume:
    return head.like(head.smoothed(mm) * (head.data > 0))


def sharpened(head: Head, amount: float) -> Volume:
    return head.like((head.data + amount * (head.data - head.smoothed(1.5))).clip(0))


def equalised(head: Head, share: float) -> Volume:
    """That share of the way to a flat histogram."""
    levels = np.quantile(head.data[head.data > 0.1 * head.white], np.linspace(0, 1, 256))
    ranks = np.interp(head.data, levels, np.linspace(0, 1, 256))
    return head.like(share * ranks + (1 - share) * head.data / (1.3 * head.white))


def overcorrected(head: Head, mm: float) -> Volume:
    """Divided by a bias field so fine that it holds anatomy."""
    inside = np.float32(head.data > 0.25 * head.white)
    field = (head.smoothed(mm, head.data * inside) + 0.01 * head.white) / (
        head.smoothed(mm, inside) + 0.01
    )
    return head.like(head.data / field)


def misaligned_mean(head: Head, mm: float) -> Volume:
    """Two runs, averaged as they lay."""
    return head.like(head.data + head.moved(mm))


def resliced(head: Head, mm: float) -> Volume:
    """Slices of that thickness, interpolated to the old grid."""
    step, length = round(mm / head.zooms[head.axis]), head.data.shape[head.axis]
    thick = ndimage.uniform_filter1d(head.data, step, head.axis)
    thick *= head.along(np.arange(length) % step == 0)
    return head.like(ndimage.convolve1d(thick, np.bartlett(2 * step + 1), head.axis))


def resampled_often(head: Head, times: float) -> Volume:
    """Each time to the nearest voxel."""
    for _ in range(int(times)):
        head = Head(head.like(head.moved(3, order=0)), head.labels, head.rng)
    return head.image


def in_template(head: Head, ratio: float) -> Volume:
    """Given the template's place, and that ratio of its size along each axis."""
    voxels = np.argwhere(head.labels > 0)
    zooms = ratio * np.array(TEMPLATE_SPREAD_MM) / voxels.std(axis=0)
    affine = np.diag([*zooms, 1])
    affine[:3, 3] = TEMPLATE_CENTRE_MM - zooms * voxels.mean(axis=0)
    return Volume(head.data, affine)


def deformed(head: Head, mm: float) -> Volume:
    """Saved after a non-linear registration."""
    knots = head.rng.normal(0, mm, (3, 9, 9, 9))
    return head.like(
        head.warped([ndimage.zoom(k, np.divide(head.data.shape, 9), order=2) for k in knots])
    )


def painted_over(head: Head, mm: float) -> Volume:
    """Lesion filling with a wrong mask: a ball at a deep structure looks like white matter."""
    inside = head.labels == head.rng.choice([10, 11, 12, 17, 49, 50, 51, 53])
    centre = np.array([np.broadcast_to(at, inside.shape)[inside].mean() for at in head.mm])
    white = head.white * head.rng.normal(1, 0.03, inside.shape)
    return head.like(np.where(head.from_point(centre) < mm, white, head.data))


def shifted_mask(head: Head, mm: float) -> Volume:
    """Stripped with the mask of a scan that lay that far away."""
    way = head.rng.normal(size=3)
    shift = mm * way / np.linalg.norm(way) / head.zooms
    return head.like(head.data * ndimage.shift(head.labels > 0, shift, order=0))


def holed_mask(head: Head, share: float) -> Volume:
    """Stripped with a mask that lacks that share, in patches."""
    field = head.blobs(4)
    return head.like(head.data * ((head.labels > 0) & (field > np.quantile(field, share))))


def median_filtered(head: Head, voxels: float) -> Volume:
    return head.like(ndimage.median_filter(head.data, int(voxels)))


def in_blocks(head: Head, voxels: float) -> Volume:
    """Shrunk by that factor, and enlarged again to the nearest voxel."""
    step = int(voxels)
    middles = [(np.arange(n) // step * step + step // 2).clip(max=n - 1) for n in head.data.shape]
    return head.like(ndimage.uniform_filter(head.data, step)[np.ix_(*middles)])


def locally_equalised(head: Head, mm: float) -> Volume:
    """Every neighbourhood of that size was given the same mean and spread."""
    centred = head.data - head.smoothed(mm)
    scores = centred / (np.sqrt(head.smoothed(mm, centred**2)) + 0.03 * head.white)
    return head.like((scores + 2).clip(0) * (head.data > 0.1 * head.white))


def refaced(head: Head, share: float) -> Volume:
    """Another face was pasted in, and reaches that share of the brain."""
    other = np.roll(head.data[::-1], round(-25 / head.zooms[1]), axis=1)
    return head.like(np.where(_front(head, share), other, head.data))


def turned_in_its_box(head: Head, degrees: float) -> Volume:
    """Cropped to the brain, and then turned upright within that box."""
    cropped = head.image.crop(head.box)
    return cropped.like(ndimage.rotate(cropped.data, degrees, (1, 2), reshape=False, order=1))


def mean_with_mirror(head: Head, share: float) -> Volume:
    """Averaged with a run whose left and right were exchanged."""
    side = head.box[0]
    other = np.roll(head.data[::-1], side.start + side.stop - len(head.data), axis=0)
    return head.like((1 - share) * head.data + share * other)
