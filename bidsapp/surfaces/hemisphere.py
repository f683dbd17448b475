"""All that is known of one hemisphere's surfaces. Like `mesh.py`, it needs no compiler."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bidsapp.imaging.grids.volume import Array
from bidsapp.labels import DKT, Side
from bidsapp.surfaces.mesh import Mesh, rounded

#: How often fsaverage's icosahedron is divided, by the name of the density in BIDS.
DENSITIES = {"10k": 5, "41k": 6, "164k": 7}


class UnsoundError(Exception):
    """A hemisphere can have no surfaces that other programs could rely on."""

    def __init__(self, side: Side, fault: str) -> None:
        super().__init__(f"the {side.name.lower()} hemisphere {fault}")


@dataclass(frozen=True)
class Meshes:
    """They share their faces. The first three are in the scan's world."""

    side: Side
    white: Mesh
    pial: Mesh
    inflated: Mesh
    sphere: Mesh
    registered: Mesh
    #: At each vertex. Parcels are indices of `PARCELS`, or `NO_PARCEL` on the medial wall.
    thickness_mm: Array
    sulc: Array
    curv: Array
    parcels: Array
    #: On fsaverage: the thickness by density, and sulc at 10k.
    average_thickness: Mapping[str, Array]
    average_sulc: Array
    #: The number of places at which the topology was corrected.
    defects: int
    #: The share of the cortex's inner border that the white surface does not follow.
    missed: float
    #: The correlation of sulc with fsaverage's.
    likeness: float

    @property
    def midthickness(self) -> Mesh:
        return self.white.like(rounded((self.white.points + self.pial.points) / 2))

    @property
    def dkt_numbers(self) -> Array:
        """The parcels by their numbers in the atlas, with -1 on the medial wall."""
        return np.array([*(label.code for label in DKT), -1], np.int16)[self.parcels]
