"""A segmenter's probabilities, kept only where it was asked, and readable at any point."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from bidsapp.imaging.grids.interpolation import corner_weights
from bidsapp.imaging.grids.resample import transform_points
from bidsapp.imaging.grids.volume import Array, Grid, Volume
from bidsapp.labels import Structure
from bidsapp.threads import in_parts

POINTS_AT_ONCE = 2**16
# Probabilities are whole multiples of 1 / STEPS. Most are then 0, which compresses well, and none
# is one of the tiny numbers that a CPU multiplies slowly.
STEPS = 4096
#: Each group is the codes of some structures.
Groups = Sequence[Collection[int]]


def members(classes: Sequence[Structure], groups: Groups) -> Tensor:
    """From the columns of a posterior of these classes to the groups."""
    inner = [[float(one.code in codes) for codes in groups] for one in classes]
    return torch.tensor([[0.0] * len(groups), *inner, [0.0] * len(groups)])


@dataclass(frozen=True)
class Posterior:
    """`rows` gives each voxel's row of `table`; row 0 is certain background.

    The table's columns are the background, the `classes`, and the probability of the right side.
    The affine of `rows` places the model's grid in the scan's world.
    """

    classes: tuple[Structure, ...]
    rows: Volume
    table: Tensor
    #: Whether the classes are a lab's own.
    custom: bool = False
    #: For each row, the probabilities of `LESIONS`; None if the model has no such outputs.
    lesions: Tensor | None = None

    @classmethod
    def from_voxels(
        cls, classes: tuple[Structure, ...], asked: Volume, values: Tensor, custom: bool = False
    ) -> "Posterior":
        """`values` are a network's: the background, the classes, any lesions, and any side."""
        count, has_side = len(classes) + 1, values.shape[1] > len(classes) + 1
        table = torch.empty(len(values) + 1, count + 1)
        table[0], table[0, 0], table[0, -1] = 0, 1, 0.5
        lesions = None
        if values.shape[1] > count + 1:
            lesions = torch.zeros(len(table), values.shape[1] - count - 1)

        # As a product, which is the quickest way to transpose what a network gives.
        columns = torch.eye(values.shape[1])[:, [*range(count), -1]]
        columns[:, -1] *= has_side

        def fill(part: slice) -> None:
            rounded = (values[part] * STEPS).round_().div_(STEPS)
            torch.mm(rounded, columns, out=table[1:][part])
            if lesions is not None:
                lesions[1:][part] = rounded[:, count:-1]

        in_parts(fill, len(values), POINTS_AT_ONCE)
        rows = np.zeros(asked.data.shape, np.int32)
        rows[asked.data] = np.arange(1, len(table), dtype=np.int32)
        return cls(classes, asked.like(rows), table, custom, lesions)

    @property
    def grid(self) -> Grid:
        return self.rows.grid

    def at(self, points: Tensor) -> Tensor:
        """Trilinear probabilities (N, columns) at world points (N, 3)."""
        return self._interpolate(self.table, points)

    def lesions_at(self, points: Tensor) -> Tensor:
        """The probabilities of `LESIONS` (N, 2) at world points, if the model has them."""
        assert self.lesions is not None
        return self._interpolate(self.lesions, points)

    def _interpolate(self, table: Tensor, points: Tensor) -> Tensor:
        indices = transform_points(np.linalg.inv(self.rows.affine), points)
        corners, weights = corner_weights(indices, self.rows.data.shape)
        rows = torch.from_numpy(self.rows.data).view(-1).index_select(0, corners.view(-1))
        return functional.embedding_bag(
            rows.view(-1, 8), table, per_sample_weights=weights, mode="sum"
        )

    def weighted(self, weights: Array) -> Tensor:
        """Sums of the classes' probabilities, by weights (classes, K): (K, X, Y, Z)."""
        padded = functional.pad(torch.from_numpy(weights).float().T, (1, 1))
        sums, rows = (padded @ self.table.T).numpy(), self.rows.data
        return torch.from_numpy(np.stack([row[rows] for row in sums]))
