"""What goes wrong in a scanner. Each function takes a head and a grade."""

import numpy as np
from scipy import fft, ndimage
from scipy.special import expit

from benchmarks.damage.head import Head
from bidsapp.imaging.grids.volume import Volume


def noise(head: Head, share: float) -> Volume:
    return head.noisy(head.data, share)


def central_noise(head: Head, share: float) -> Volume:
    """As too high an acceleration gives it."""
    return head.noisy(head.data, share * np.exp(-((head.from_point(np.zeros(3)) / 45) ** 2)))


def ghosts(head: Head, share: float) -> Volume:
    shifts = [head.data.shape[head.axis] * k // 9 for k in (-2, -1, 1, 2)]
    copies = np.mean([np.roll(head.data, shift, head.axis) for shift in shifts], axis=0)
    return head.like((1 - share) * head.data + share * copies)


def motion(head: Head, mm: float) -> Volume:
    """The lines of k-space are taken in order, while the head goes through four poses."""
    poses = [fft.fftn(data) for data in (head.data, *(head.moved(mm) for _ in range(3)))]
    times = np.sort(head.rng.uniform(-0.3, 0.3, 8))
    pose = np.searchsorted(times, fft.fftfreq(head.data.shape[head.axis]))
    return head.like(np.abs(fft.ifftn(np.choose(head.along((pose - pose[0]) % 4), poses))))


def interleaved_motion(head: Head, mm: float) -> Volume:
    """The head moved between the odd and the even slices."""
    odd = head.along(np.arange(head.data.shape[head.axis]) % 2)
    return head.like(np.where(odd, head.moved(mm), head.data))


def spike(head: Head, share: float) -> Volume:
    """One false point in k-space."""
    wave = np.exp(2j * np.pi * head.towards(*head.rng.uniform(-0.15, 0.15, 3)))
    return head.like(np.abs(head.data + share * head.white * wave) * (head.data > 0))


def zipper(head: Head, mm: float) -> Volume:
    """A radio signal leaks into a band of that width."""
    band = np.abs(head.mm[head.axis] - head.rng.uniform(-30, 30)) < mm / 2
    return head.noisy(head.data, 0.8 * band)


def fold_over(head: Head, share: float) -> Volume:
    """The field of view is that share of the head, and the rest folds into it."""
    axis, bright = head.axis % 2, head.data > 0.3 * head.white
    first, last = np.flatnonzero(bright[:, :, head.box[2]].any(axis=(1 - axis, 2)))[[0, -1]]
    width, side = round(share * (last - first)), head.box[axis]
    start = (side.start + side.stop - width) // 2
    folded = np.zeros_like(head.data.swapaxes(0, axis)[:width])
    for index, plane in enumerate(head.data.swapaxes(0, axis)):
        folded[(index - start) % width] += plane
    return head.like(folded.swapaxes(0, axis))


def bias(head: Head, ratio: float) -> Volume:
    """A field that changes by that ratio over 150 mm, above an even floor of noise."""
    return head.noisy(head.data * ratio ** (head.towards(0.6, 0.6, 0.5) / 150), 0.02)


def dead_coil(head: Head, mm: float) -> Volume:
    """The signal fades towards one place on the scalp."""
    distance = head.from_point(head.outermost(*head.rng.normal(size=3)))
    return head.noisy(head.data * (1 - np.exp(-((distance / mm) ** 4))), 0.03)


def metal(head: Head, mm: float) -> Volume:
    """Braces or a shunt's valve: a void of that radius, and a bright, displaced rim."""
    distance = head.from_point(
        head.outermost(head.rng.uniform(-1, 1), 1, -1) + np.array([0, 5, -5])
    )
    shift = 12 * np.exp(-((distance / (1.3 * mm)) ** 2))
    piled = head.warped([0 * shift, 0 * shift, shift]) * np.abs(1 + np.gradient(shift, axis=2))
    return head.noisy(piled * expit((distance - mm) / 2), 0.02)


def distortion(head: Head, share: float) -> Volume:
    """Gradients that fall off with the distance from the isocentre, by that share at 100 mm."""
    centre = np.array([0, 0, -50])
    squeeze = share * (head.from_point(centre) / 100) ** 2
    return head.like(
        head.warped([squeeze * (mm - c) for mm, c in zip(head.mm, centre, strict=True)])
    )


def slab_borders(head: Head, share: float) -> Volume:
    """The signal drops by that share where slabs of 30 mm meet."""
    distance = head.mm[head.axis] % 30 - 15
    return head.like(head.data * (1 - share * np.exp(-((distance / 3) ** 2))))


def weak_contrast(head: Head, share: float) -> Volume:
    """A poor choice of timing leaves that share of the contrast of grey and white matter."""
    grey = float(np.median(head.data[np.isin(head.labels, (3, 42))]))
    low, high = sorted((grey, head.white))
    return head.noisy(head.data - (1 - share) * (head.data.clip(low, high) - low), 0.03)


def small_matrix(head: Head, mm: float) -> Volume:
    """Only the middle of k-space was taken along two axes, and the rest filled with zeros."""
    spectrum = fft.fftn(head.data)
    for axis in {0, 1, 2} - {head.axis}:
        beyond = np.abs(fft.fftfreq(spectrum.shape[axis], head.zooms[axis])) > 0.5 / mm
        spectrum.swapaxes(0, axis)[beyond] = 0
    return head.like(np.abs(fft.ifftn(spectrum)) * (head.data > 0))


def thick_slices(head: Head, mm: float) -> Volume:
    step = round(mm / head.zooms[head.axis])
    data = ndimage.uniform_filter1d(head.data, step, head.axis)
    data = data.take(np.arange(0, data.shape[head.axis], step), head.axis)
    return Volume(data, head.image.affine * np.where(np.arange(4) == head.axis, step, 1))


def short_view(head: Head, mm: float) -> Volume:
    """The field of view misses that much of the brain, on one side."""
    box, side = [slice(0, n) for n in head.data.shape], head.box[head.axis]
    lost = round(mm / head.zooms[head.axis])
    sides = slice(side.start + lost, box[head.axis].stop), slice(0, side.stop - lost)
    box[head.axis] = sides[head.rng.integers(2)]
    return head.image.crop(tuple(box))


def fat_shift(head: Head, mm: float) -> Volume:
    """At a low bandwidth, the scalp's fat is drawn that far from its place."""
    fat = head.data * ((head.labels == 0) & (head.data > 0.8 * head.white))
    return head.like(head.data - fat + np.roll(fat, round(mm / head.zooms[head.axis]), head.axis))


def contrast_agent(head: Head, share: float) -> Volume:
    """The dura and vessels in the sulci gain that share of white matter."""
    veins = np.abs(head.blobs(5)) < 0.2
    dura = ndimage.binary_dilation(head.labels == 0) & (head.labels == 24)
    lit = np.float32(dura | (veins & (head.labels == 24)))
    return head.like(head.data + share * head.white * head.smoothed(0.6, lit) * (head.data > 0))


def pulsation(head: Head, share: float) -> Volume:
    """The ghosts of the arteries at the base, in a band across the temporal lobes."""
    band = np.exp(-(((head.mm[2] + 20) / 10) ** 2) - ((head.mm[1] - 15) / 15) ** 2)
    ripples = np.sin(head.mm[0] * 0.7) * np.sign(head.blobs(6))
    return head.like(np.abs(head.data + share * head.white * band * ripples) * (head.data > 0))


def undersampled(head: Head, share: float) -> Volume:
    """That share of the outer lines of k-space was taken, and the rest never reconstructed."""
    rows, columns = np.meshgrid(*map(fft.fftfreq, head.data.shape[1:]), indexing="ij")
    taken = (head.rng.random(rows.shape) < share) | (np.hypot(rows, columns) < 0.05)
    return head.like(np.abs(fft.ifftn(fft.fftn(head.data) * taken)) * (head.data > 0))


def long_echo_train(head: Head, decay: float) -> Volume:
    """The signal falls by that factor from the middle of k-space to its edge."""
    weights = decay ** (-2 * np.abs(fft.fftfreq(head.data.shape[head.axis])))
    spectrum = fft.fft(head.data, axis=head.axis) * head.along(weights)
    return head.noisy(np.abs(fft.ifft(spectrum, axis=head.axis)), 0.03)


def failed_inversion(head: Head, mm: float) -> Volume:
    """At 7 T the pulse is too weak that far up from the base, where all tissues look alike."""
    lost = expit((head.outermost(0, 0, -1)[2] + mm - head.mm[2]) / 5) * head.brain
    return head.noisy((1 - lost) * head.data + lost * (head.white - 0.15 * head.data), 0.03)


def early_inversion(head: Head, share: float) -> Volume:
    """What has that share of white matter's brightness is nulled, and all darker comes back."""
    return head.noisy(np.abs(head.data - share * head.white * (head.labels > 0)), 0.02)


def saturation_band(head: Head, mm: float) -> Volume:
    """A band that should quieten the eyes or the neck reaches that far into the brain."""
    way = 0, head.rng.choice([-0.6, 0.6]), -0.8
    depth = head.towards(*way) - np.dot(head.outermost(*way), way) + mm
    return head.noisy(head.data * (1 - 0.9 * expit(depth / 2)), 0.02)


def divided_inversions(head: Head, share: float) -> Volume:
    """As an MP2RAGE: all under that share of white matter is noise over the whole range."""
    grain = head.rng.uniform(0, 1.3 * head.white, head.data.shape)
    return head.like(np.where((head.data < share * head.white) & (head.data > 0), grain, head.data))


def moved_between_slabs(head: Head, mm: float) -> Volume:
    later = head.mm[head.axis] > head.rng.uniform(-25, 25)
    return head.like(np.where(later, head.moved(mm), head.data))
