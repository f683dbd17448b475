"""FreeSurfer's average brain at 10,242 vertices a side, from the files that nilearn ships."""

from dataclasses import dataclass
from functools import cache
from importlib.metadata import distribution
from typing import Any

import nibabel as nb

from bidsapp.imaging.grids.volume import Array
from bidsapp.labels import Side
from bidsapp.surfaces.mesh import Mesh


@dataclass(frozen=True)
class Average:
    """Its vertices are those of `icosphere(5)`, and its surfaces lie in MNI space."""

    white: Mesh
    inflated: Mesh
    sulc: Array
    curv: Array
    #: False on the medial wall.
    cortex: Array


@cache
def fsaverage(side: Side) -> Average:
    def read(name: str) -> Any:
        # Importing nilearn takes seconds.
        file = f"nilearn/datasets/data/fsaverage5/{name}_{side.name.lower()}.gii.gz"
        return nb.load(str(distribution("nilearn").locate_file(file))).agg_data()

    white, inflated = (Mesh(*(part.copy() for part in read(name))) for name in ("white", "infl"))
    return Average(white, inflated, read("sulc"), read("curv"), read("thick") > 0.5)
