"""What converters do to a file's slices, values and header. Each takes a head and a grade."""

import io

import numpy as np
from PIL import Image

from benchmarks.damage.head import Head
from bidsapp.imaging.grids.volume import Array, Volume


def _some_slices(head: Head, share: float) -> Array:
    return head.rng.random(head.data.shape[head.axis]) < share


def _with_header(head: Head, change: Array) -> Volume:
    affine = head.image.affine.copy()
    affine[:3, :3] = affine[:3, :3] @ change
    return Volume(head.data, affine)


def lost_slices(head: Head, share: float) -> Volume:
    return head.like(head.data.compress(~_some_slices(head, share), head.axis))


def repeated_slices(head: Head, share: float) -> Volume:
    return head.like(head.data.repeat(1 + _some_slices(head, share), head.axis))


def blank_slices(head: Head, share: float) -> Volume:
    return head.like(head.data * head.along(~_some_slices(head, share)))


def shuffled_slices(head: Head, mm: float) -> Volume:
    """Two neighbouring blocks of that thickness have changed places."""
    order, side = np.arange(head.data.shape[head.axis]), head.box[head.axis]
    count = round(mm / head.zooms[head.axis])
    start = int(head.rng.integers(side.start, side.stop - 2 * count))
    order[start : start + 2 * count] = np.roll(order[start : start + 2 * count], count)
    return head.like(head.data.take(order, head.axis))


def unscaled_slices(head: Head, spread: float) -> Volume:
    """Each slice had a slope of its own, which was dropped."""
    slopes = np.exp(head.rng.normal(0, spread, head.data.shape[head.axis]))
    return head.like(head.data * head.along(slopes))


def unfinished(head: Head, share: float) -> Volume:
    """The file's end is zeros, and with it that share of the brain."""
    place = np.broadcast_to(head.mm[head.axis], head.data.shape)
    return head.like(head.data * (place < np.quantile(place[head.brain], 1 - share)))


def rolled(head: Head, mm: float) -> Volume:
    """A wrong offset moves that much of the brain round to the opposite side."""
    shift = head.box[head.axis].start + round(mm / head.zooms[head.axis])
    return head.like(np.roll(head.data, -shift, head.axis))


def saturated(head: Head, share: float) -> Volume:
    return head.like(np.minimum(head.data, share * head.white))


def wrapped_bytes(head: Head, share: float) -> Volume:
    """Stored in 8 bits, which end at that share of white matter and begin again."""
    return head.like(np.rint(head.data * 256 / (share * head.white)) % 256)


def few_levels(head: Head, levels: float) -> Volume:
    """Rounded to that many steps from black to white matter."""
    return head.like(np.rint(head.data * levels / head.white))


def gamma(head: Head, power: float) -> Volume:
    """Exported through a display's curve."""
    return head.like((head.data / head.white) ** power)


def jpeg(head: Head, quality: float) -> Volume:
    def compressed(plane: Array) -> Array:
        Image.fromarray(plane).save(file := io.BytesIO(), "JPEG", quality=int(quality))
        return np.asarray(Image.open(file))

    planes = np.uint8((head.data * 120 / head.white).clip(0, 255)).swapaxes(0, head.axis)
    return head.like(np.stack([*map(compressed, planes)]).swapaxes(0, head.axis) * (head.data > 0))


def wrong_spacing(head: Head, ratio: float) -> Volume:
    """Along one axis, as when the slices' thickness is taken for their distance."""
    return _with_header(head, np.diag(np.where(np.arange(3) == head.axis, ratio, 1)))


def wrong_size(head: Head, ratio: float) -> Volume:
    return _with_header(head, ratio * np.eye(3))


def lost_shear(head: Head, degrees: float) -> Volume:
    """A tilted stack that was saved as a straight one."""
    shifts = [0 * head.mm[0]] * 3
    shifts[(head.axis + 1) % 3] = np.tan(np.radians(degrees)) * head.mm[head.axis]
    return head.like(head.warped(shifts))


def exchanged_axes(head: Head, kept: float) -> Volume:
    order = [(0, 2, 1), (2, 1, 0), (1, 0, 2)][int(kept)]
    return Volume(head.data, head.image.affine[[*order, 3]])


def overlapping_slabs(head: Head, mm: float) -> Volume:
    """Two slabs that share that much were joined end to end."""
    order, side = np.arange(head.data.shape[head.axis]), head.box[head.axis]
    seam = (side.start + 2 * side.stop) // 3
    order = np.r_[order[:seam], order[seam - round(mm / head.zooms[head.axis]) :]]
    return head.like(head.data.take(order, head.axis))


def reversed_runs(head: Head, count: float) -> Volume:
    """Within each run of that many files, the slices are in reverse."""
    order = np.arange(head.data.shape[head.axis])
    return head.like(head.data.take(np.lexsort((-order, order // count)), head.axis))


def mixed_echoes(head: Head, share: float) -> Volume:
    """That share of the slices comes from an echo with less contrast."""
    other = 0.5 * head.data + 0.4 * head.white * (head.data > 0.1 * head.white)
    return head.like(np.where(head.along(_some_slices(head, share)), other, head.data))


def windowed(head: Head, width: float) -> Volume:
    """Saved as a viewer showed it, in a window of that share of white matter."""
    return head.like((head.data / head.white - 0.8 + width / 2).clip(0, width))


def wrong_pixels(head: Head, ratio: float) -> Volume:
    """Within the slices, as when the matrix that was acquired is taken for the stored one."""
    return _with_header(head, np.diag(np.where(np.arange(3) == head.axis, 1, ratio)))


def corrupt_blocks(head: Head, count: float) -> Volume:
    """That many stretches of the file, each of two slices, hold other bytes."""
    data, side = head.data.copy(), head.box[2]
    for start in head.rng.integers(side.start, side.stop - 2, int(count)):
        data[..., start : start + 2] = head.rng.uniform(0, 2 * head.white, (*data.shape[:2], 2))
    return head.like(data)
