"""A parcellation of fsaverage, made ready to be carried to any brain."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from bidsapp.anatomy.crossings import nearest_of
from bidsapp.anatomy.islands import pieces_of
from bidsapp.imaging.grids.volume import Array
from bidsapp.labels import Label, Side
from bidsapp.surfaces.fsaverage import fsaverage
from bidsapp.surfaces.icosphere import coarse_points, icosphere

#: How often the icosahedron is divided, by the number of vertices: fsaverage3 to fsaverage7.
DIVISIONS = {10 * 4**n + 2: n for n in range(3, 8)}
# Shares of the sphere without a parcel: less than the first is a speck, and an atlas's medial wall
# lies between the other two. Desikan and Killiany's is 0.085.
MAX_SPECK, MIN_WALL, MAX_WALL = 0.001, 0.03, 0.12


@dataclass(frozen=True)
class Parcellation:
    """One hemisphere's parcels. Their codes are their numbers in the atlas, from 1."""

    parcels: tuple[Label, ...]
    #: At each vertex of `icosphere`: a parcel's number, or 0.
    numbers: Array

    @property
    def divisions(self) -> int:
        return DIVISIONS[len(self.numbers)]

    def _on_the_wall(self, side: Side) -> Array:
        nearest = nearest_of(icosphere(5).points, icosphere(self.divisions).points)[1]
        return np.asarray(~fsaverage(side).cortex[nearest])

    def misplaces_the_wall(self, side: Side) -> bool:
        """As the other side's file does, or one of another template with as many vertices."""
        blank = self.numbers == 0
        return MIN_WALL < blank.mean() < MAX_WALL and blank[self._on_the_wall(side)].mean() < 0.5

    def without_the_wall(self, side: Side) -> "Parcellation":
        """Each brain has a medial wall of its own, and has cortex where fsaverage's lies.

        That goes to the nearest parcel, or to none if the atlas leaves the nearest cortex out.
        """
        sphere, wall = icosphere(self.divisions), self._on_the_wall(side)
        blank, points = self.numbers == 0, sphere.points
        patches = pieces_of(self.numbers, sphere.edges)
        shares = np.bincount(patches)[patches] / len(patches)
        is_own_wall = np.isin(patches, patches[wall]) & (shares < MAX_WALL)
        blank &= wall | is_own_wall | (shares < MAX_SPECK)
        numbers = self.numbers.copy()
        numbers[blank] = numbers[~blank][nearest_of(points[~blank], points[blank])[1]]
        return Parcellation(self.parcels, numbers)


def in_our_order(numbers: Array) -> Array:
    """Under 10k there are two orders of vertices. In the wrong one, the parcels fall apart."""
    if (divisions := DIVISIONS[len(numbers)]) >= 5:
        return numbers
    sphere = icosphere(divisions)
    reordered, (start, end) = nearest_of(coarse_points(divisions), sphere.points)[1], sphere.edges
    return min(numbers[reordered], numbers, key=lambda one: int((one[start] != one[end]).sum()))


@dataclass(frozen=True)
class Atlas:
    """A step's cache knows it by its `repr`."""

    name: str
    #: The left file's name, and one checksum of both files.
    source: str
    sha256: str
    sides: Mapping[Side, Parcellation] = field(repr=False)
    #: Whether its medial wall is not where fsaverage's is.
    is_doubtful: bool = False

    @property
    def in_sidecars(self) -> dict[str, str]:
        return {"Name": self.name, "File": self.source, "SHA256": self.sha256}
