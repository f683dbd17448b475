"""A sound head, and what the kinds of damage need to know of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from bidsapp.imaging.grids.volume import Array, Volume, bounding_box


@dataclass(frozen=True)
class Head:
    """In canonical (RAS) order."""

    image: Volume
    #: The structures that anatseg finds in it.
    labels: Array
    #: Picks axes, sides and places, so that they differ among the cases.
    rng: np.random.Generator

    @property
    def data(self) -> Array:
        return self.image.data

    @property
    def zooms(self) -> Array:
        return self.image.grid.zooms

    def like(self, data: Array) -> Volume:
        return self.image.like(np.asarray(data, np.float32))

    @cached_property
    def brain(self) -> Array:
        return (self.labels > 0) & (self.labels != 24)

    @cached_property
    def box(self) -> tuple[slice, ...]:
        return bounding_box(self.brain)

    @cached_property
    def white(self) -> float:
        return float(np.median(self.data[np.isin(self.labels, (2, 41))]))

    @cached_property
    def axis(self) -> int:
        return int(self.rng.integers(3))

    @cached_property
    def mm(self) -> list[Array]:
        """Each voxel's place along the three axes, from the middle of the brain."""
        axes = zip(np.indices(self.data.shape, sparse=True), self.box, self.zooms, strict=True)
        return [np.float32((at - (side.start + side.stop) / 2) * mm) for at, side, mm in axes]

    def along(self, values: Array) -> Array:
        """One value for each slice across `axis`."""
        return values.reshape([-1 if a == self.axis else 1 for a in range(3)])

    def towards(self, *direction: float) -> Array:
        return np.asarray(sum(d * mm for d, mm in zip(direction, self.mm, strict=True)))

    def from_point(self, point: Array) -> Array:
        return np.asarray(np.sqrt(sum((mm - p) ** 2 for mm, p in zip(self.mm, point, strict=True))))

    def outermost(self, *direction: float) -> Array:
        """The brain's last point in a direction."""
        reach = np.where(self.brain, self.towards(*direction), -np.inf)
        at = np.unravel_index(reach.argmax(), reach.shape)
        return np.array([mm.ravel()[i] for mm, i in zip(self.mm, at, strict=True)])

    def smoothed(self, mm: float, data: Array | None = None) -> Array:
        data = self.data if data is None else data
        return np.asarray(ndimage.gaussian_filter(data, mm / self.zooms))

    def blobs(self, mm: float) -> Array:
        """A random field of that grain, with a spread of 1."""
        field = self.smoothed(mm, self.rng.standard_normal(self.data.shape, np.float32))
        return np.asarray(field / field.std())

    def noisy(self, data: Array, sigma: float | Array) -> Volume:
        """Rician; `sigma` is a share of white matter. What a tool has zeroed stays so."""
        real, imaginary = (
            self.rng.standard_normal((2, *data.shape), np.float32) * sigma * self.white
        )
        return self.like(np.hypot(data + real, imaginary) * (self.data > 0))

    def moved(self, amount: float, order: int = 1) -> Array:
        """Turned by that many degrees, and shifted by that many mm, in any direction."""
        turn, shift = (amount * v / np.linalg.norm(v) for v in self.rng.normal(size=(2, 3)))
        matrix = Rotation.from_rotvec(turn, degrees=True).as_matrix()
        matrix = matrix * self.zooms / self.zooms[:, None]
        middle = np.array([(side.start + side.stop) / 2 for side in self.box])
        offset = middle - matrix @ middle + shift / self.zooms
        return np.asarray(ndimage.affine_transform(self.data, matrix, offset, order=order))

    def warped(self, shifts_mm: list[Array]) -> Array:
        places = np.indices(self.data.shape, np.float32)
        for place, shift, mm in zip(places, shifts_mm, self.zooms, strict=True):
            place += shift / mm
        return np.asarray(ndimage.map_coordinates(self.data, places, order=2).clip(0))
