"""Arrays that know where they lie in the world."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from nibabel import orientations
from nibabel.affines import apply_affine
from numpy.typing import NDArray

Array = NDArray[Any]


@dataclass(frozen=True, eq=False)
class Grid:
    """A lattice of voxels. `affine` takes voxel indices to RAS+ millimetres."""

    shape: tuple[int, ...]
    affine: Array

    @property
    def zooms(self) -> Array:
        return np.asarray(np.linalg.norm(self.affine[:3, :3], axis=0))

    @property
    def voxel_mm3(self) -> float:
        return float(abs(np.linalg.det(self.affine[:3, :3])))

    @property
    def corners(self) -> Array:
        """World positions of the eight corner voxels."""
        return self.to_world(np.array(list(product(*[(0, n - 1) for n in self.shape]))))

    @property
    def in_words(self) -> str:
        sizes = " x ".join(f"{zoom:.2f}" for zoom in self.zooms)
        return f"{' x '.join(map(str, self.shape))} voxels of {sizes} mm"

    def to_world(self, indices: Array) -> Array:
        return np.asarray(apply_affine(self.affine, indices))

    def matches(self, other: "Grid") -> bool:
        return self.shape == other.shape and np.allclose(self.affine, other.affine, atol=1e-3)

    def at_resolution(self, voxel_mm: float | Array, multiple: int = 1) -> "Grid":
        """The same box with the same centre and axes, in voxels of another size."""
        steps = voxel_mm / self.zooms
        counts = np.ceil(np.array(self.shape) / steps / multiple - 1e-3).astype(int) * multiple
        to_old = np.diag([*steps, 1.0])
        to_old[:3, 3] = (np.array(self.shape) - 1) / 2 - steps * (counts - 1) / 2
        return Grid(tuple(counts.tolist()), self.affine @ to_old)

    def crop(self, box: tuple[slice, ...]) -> "Grid":
        shift = np.eye(4)
        shift[:3, 3] = [side.start for side in box]
        return Grid(tuple(side.stop - side.start for side in box), self.affine @ shift)

    def moved(self, transform: Array) -> "Grid":
        """This grid after its points went through a world-to-world affine."""
        return Grid(self.shape, transform @ self.affine)


@dataclass(frozen=True, eq=False)
class Volume:
    """A 3D array on a grid."""

    data: Array
    affine: Array

    @property
    def grid(self) -> Grid:
        return Grid(self.data.shape, self.affine)

    @property
    def nonzero_mm3(self) -> float:
        """The volume of a mask."""
        return float(np.count_nonzero(self.data) * self.grid.voxel_mm3)

    def like(self, data: Array) -> "Volume":
        return Volume(data, self.affine)

    def crop(self, box: tuple[slice, ...]) -> "Volume":
        return Volume(self.data[box], self.grid.crop(box).affine)

    def canonical(self) -> "Volume":
        """The same voxels stored nearest to RAS order, so that no step depends on the order."""
        return self.stored_like(np.eye(4))

    def stored_like(self, affine: Array) -> "Volume":
        """The same voxels, permuted and flipped into the storage order of `affine`."""
        viewed = self.viewed_like(affine)
        return viewed.like(in_c_order(viewed.data))

    def viewed_like(self, affine: Array) -> "Volume":
        """As `stored_like`, without a copy."""
        change = orientations.ornt_transform(
            orientations.io_orientation(self.affine), orientations.io_orientation(affine)
        )
        data = orientations.apply_orientation(self.data, change)
        return Volume(data, self.affine @ orientations.inv_ornt_aff(change, self.data.shape))


def in_c_order(data: Array) -> Array:
    """As `np.ascontiguousarray` for three axes, but each plane is transposed within the cache."""
    if data.flags.c_contiguous or (nearest := int(np.abs(data.strides).argmin())) == 2:
        return np.ascontiguousarray(data)
    result = np.empty(data.shape, data.dtype)
    for target, plane in zip(
        *(np.moveaxis(a, 1 - nearest, 0) for a in (result, data)), strict=True
    ):
        target[:] = plane.copy("K")
    return result


def indices_of(places: Array, shape: tuple[int, ...]) -> Array:
    """The indices (N, 3) of places in a flattened array."""
    places = places.astype(np.int32)
    rows = places // shape[2]
    planes = rows // shape[1]
    return np.stack([planes, rows - planes * shape[1], places - rows * shape[2]]).T


def voxels_of(mask: Array) -> Array:
    """As `np.argwhere`, but in int32, and with each coordinate contiguous."""
    return indices_of(np.flatnonzero(mask), mask.shape)


def bounding_box(mask: Array, margin: int | Array = 0) -> tuple[slice, ...]:
    """The smallest box around a mask that is not empty, widened within the array."""
    box = []
    for axis, pad in enumerate(np.broadcast_to(np.ceil(margin).astype(int), 3).tolist()):
        hits = np.flatnonzero(mask.any(axis=tuple({0, 1, 2} - {axis})))
        stop = min(int(hits[-1]) + 1 + pad, mask.shape[axis])
        box.append(slice(max(int(hits[0]) - pad, 0), stop))
    return tuple(box)
