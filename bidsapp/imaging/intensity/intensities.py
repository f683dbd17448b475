"""Any real-valued image, brought to a magnitude image's scale: black air, and nothing below it."""

import numpy as np
from scipy import ndimage

from bidsapp.imaging.grids.volume import Array

# Voxels this many times brighter than the 99.9th percentile are spikes, not anatomy.
EXTREME = 4.0
# These three are shares of the image's range: a zero point this far from black is an offset,
OFFSET = 0.05
# air this far above the darkest tissue is grey,
GREY_AIR = 0.15
# and air that varies by less than this is flat, unlike the noise around an MP2RAGE.
FLAT_AIR = 0.08
SAMPLES_A_SIDE = 64


def _sample(data: Array) -> Array:
    return data[tuple(slice(None, None, max(n // SAMPLES_A_SIDE, 1)) for n in data.shape)]


def _along_edges(data: Array) -> Array:
    """The voxels near the box's twelve edges, most of which are air in any scan of a head."""
    ends = [np.abs(np.linspace(-1, 1, n)) > 0.8 for n in data.shape]
    x, y, z = np.meshgrid(*ends, indexing="ij", sparse=True)
    return np.asarray(data[(x & y) | (x & z) | (y & z)])


def _reaching_outside(mask: Array) -> Array:
    """The parts of a mask that are joined to the array's faces by more than a thread."""
    core = ndimage.minimum_filter(mask, 3)
    parts, _ = ndimage.label(np.pad(core, 1, constant_values=True))
    outside = (parts == parts[0, 0, 0])[1:-1, 1:-1, 1:-1]
    return np.asarray(ndimage.maximum_filter(outside, 3))


def _air(data: Array, level: float, noise: float) -> Array:
    """Where the image stays at the level of no signal. Tissue may cross that level too."""
    deviation = ndimage.uniform_filter(np.abs(data - np.float32(level)), 3)
    core = _reaching_outside(deviation <= 1.5 * noise)
    return np.asarray(core | (ndimage.maximum_filter(core, 3) & (abs(data - level) <= 3 * noise)))


def _shift(data: Array, black: float, background: Array) -> None:
    data -= np.float32(black)
    data[background] = 0
    np.maximum(data, 0, out=data)


def _set_black(data: Array) -> str | None:
    """Move the zero point in place if it is not a magnitude image's, and say what was done.

    Zeros that reach the outside are padding, or what defacing and stripping left, not values.
    """
    sample = _sample(data)
    measured = ~_reaching_outside(sample == 0)
    if not sample[measured].any():
        return None
    floor, top = np.percentile(sample[measured], [0.1, 99])
    span, edges = top - floor, _along_edges(sample)
    if np.mean(_along_edges(measured)) > 0.2:
        edges = edges[_along_edges(measured)]
    air = float(np.median(edges))
    noise = 1.4826 * float(np.median(np.abs(edges - air)))
    darkest = np.percentile(ndimage.uniform_filter(sample, 2)[measured], 0.5)

    grey = air - darkest > GREY_AIR * span
    if grey and noise < FLAT_AIR * span:
        background = _air(data, air, max(noise, 1e-4 * span))
        _shift(data, floor, background | _reaching_outside(data == 0))
        return (
            "The image is real-valued, with tissue darker than air: its darkest tissue and "
            "its air were set to 0."
        )
    if min(floor, air) > OFFSET * span or air < -OFFSET * span or (grey and floor < 0):
        _shift(data, floor, _reaching_outside(data == 0))
        return f"Intensities began at {floor:.3g}, and were shifted to begin at 0."
    return None


def _unwrap(data: Array) -> str | None:
    """Undo in place that unsigned integers were stored as signed ones, and say so.

    Such an image leaps from its top to its bottom, where a real-valued one passes through zero.
    """
    top, bottom = float(data.max()), float(data.min())
    if not 0.8 * top < -bottom < 1.25 * top:
        return None
    first, second = data[::2, ::2, :-1], data[::2, ::2, 1:]
    changes = (first < 0) != (second < 0)
    if (
        not changes.any()
        or np.median(np.minimum(abs(first[changes]), abs(second[changes]))) < top / 2
    ):
        return None
    period = 2 * max(top, -bottom)
    if top.is_integer() and bottom.is_integer() and period > 0.95 * 2 ** np.ceil(np.log2(period)):
        period = 2 ** np.ceil(np.log2(period))
    wrapped = data < 0
    data[wrapped] += period
    return (
        f"{wrapped.sum():,} bright voxels had wrapped round to negative values, and were restored."
    )


def clean(data: Array) -> list[str]:
    """Repair the values in place, and say how."""
    remarks = []
    if not np.isfinite(data.max() - data.min()):
        invalid = ~np.isfinite(data)
        data[invalid] = 0
        remarks.append(f"{invalid.sum():,} voxels were NaN or infinite, and were set to 0.")
    if remark := _unwrap(data):
        remarks.append(remark)
    if remark := _set_black(data):
        remarks.append(remark)
    elif count := np.count_nonzero(data < 0):
        np.maximum(data, 0, out=data)
        remarks.append(f"{count:,} negative voxels were set to 0.")
    if data.any():
        values = data.ravel("K")
        ceiling = np.percentile(values[values > 0], 99.9, overwrite_input=True)
        extreme = data > EXTREME * ceiling
        if count := np.count_nonzero(extreme):
            data[extreme] = ceiling
            remarks.append(f"{count:,} extremely bright voxels were clipped.")
    return remarks
