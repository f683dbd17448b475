"""From values at a hemisphere's vertices to the voxels of its cortex, and to a table."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from torch import Tensor

from bidsapp.anatomy.cortex import NO_PARCEL
from bidsapp.anatomy.crossings import nearest_of, positions
from bidsapp.anatomy.morphometry import MAX_LEFT_OUT, table_row
from bidsapp.anatomy.parcel_table import Morph, Morphometry
from bidsapp.anatomy.segmentation import Segmentation
from bidsapp.imaging.grids.resample import as_tensor
from bidsapp.imaging.grids.volume import Array, Volume
from bidsapp.labels import UNKNOWN, Label, Side
from bidsapp.surfaces.hemisphere import Meshes
from bidsapp.threads import side_by_side

#: For each side, a parcel's number at each vertex: 0 in cortex that has none, -1 on the wall.
Numbers = Mapping[Side, Array]


@dataclass(frozen=True)
class Carried:
    """An atlas on one brain."""

    name: str
    #: With their numbers in the atlas.
    parcels: Mapping[Side, Sequence[Label]]
    numbers: Numbers
    rows: Morphometry

    @property
    def labels(self) -> list[Label]:
        """Of the cortex in a dseg. What a partial atlas leaves out is `UNKNOWN`."""
        return [
            side.parcel(label)
            for side, parcels in self.parcels.items()
            for label in [UNKNOWN] * (0 in self.numbers[side]) + [*parcels]
        ]


@dataclass(frozen=True)
class Projection:
    """For each voxel of a side's cortex, in C order, the nearest vertex of the midthickness."""

    segmentation: Segmentation
    vertices: Mapping[Side, Array]

    @classmethod
    def of(
        cls,
        hemispheres: Sequence[Meshes],
        segmentation: Segmentation,
        to_scan: Callable[[Tensor], Tensor] = lambda points: points,
    ) -> "Projection":
        mask, places = segmentation.mask, np.flatnonzero(segmentation.mask.data)

        def nearest(one: Meshes) -> tuple[Side, Array]:
            cortex = places[segmentation.structure_codes == one.side.cortex]
            points = to_scan(as_tensor(positions(cortex, mask.grid))).numpy()
            vertices = np.flatnonzero(one.parcels != NO_PARCEL).astype(np.int32)
            return one.side, vertices[nearest_of(one.midthickness.points[vertices], points)[1]]

        return cls(segmentation, dict(side_by_side(nearest, hemispheres)))

    def dseg(self, numbers: Numbers) -> Volume:
        """The structures, with parcels in place of their cortex."""
        codes = self.segmentation.structure_codes.astype(np.int16)
        for side, vertices in self.vertices.items():
            codes[codes == side.cortex] = side.offset + numbers[side][vertices]
        return self.segmentation.filled(codes)


def _areas_mm2(one: Meshes, table: Morphometry) -> Array:
    """Each vertex's share of the area that the table gives its DKT parcel."""
    areas, given = one.white.vertex_areas, [table[p.name]["area_mm2"] for p in one.side.parcels]
    totals = np.bincount(one.parcels, areas, NO_PARCEL + 1)
    return np.asarray(areas * (np.append(given, 0) / totals.clip(1e-9))[one.parcels])


def parcel_rows(
    one: Meshes, numbers: Array, parcels: Sequence[Label], projection: Projection, dkt: Morphometry
) -> Iterator[tuple[str, Morph]]:
    """Thickness is the mean over the vertices, unless too many of them have none."""
    size, cortex = max(label.code for label in parcels) + 1, numbers >= 0
    voxels = np.bincount(numbers[projection.vertices[one.side]], minlength=size)
    weights = _areas_mm2(one, dkt), one.thickness_mm, one.thickness_mm > 0, cortex
    areas, totals, known, counts = (np.bincount(numbers[cortex], w[cortex], size) for w in weights)
    known *= known >= (1 - MAX_LEFT_OUT) * counts
    volumes = voxels * projection.segmentation.mask.grid.voxel_mm3
    for label in parcels:
        sums = (each[label.code] for each in (volumes, areas, totals, known))
        yield one.side.parcel(label).name, table_row(*sums)
