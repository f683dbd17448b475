"""The T2w onto the T1w. The stripper's regions look alike in both, and give the start."""

from dataclasses import dataclass

import numpy as np

from bidsapp.imaging.edges import edge_agreement
from bidsapp.imaging.lesion import touched
from bidsapp.imaging.rigid import register_alike, register_contrasts
from bidsapp.imaging.volume import Array, Volume
from bidsapp.steps.strip import Regions


@dataclass(frozen=True)
class Coregistered:
    #: The T2w's own voxels, placed in the T1w's world: nothing is interpolated yet.
    image: Volume
    #: Takes points of the T1w to the T2w's own world.
    transform: Array
    measures: dict[str, float]


def coregister(
    t1w: Volume, t2w: Volume, of_t1w: Regions, of_t2w: Regions, lesion: Volume | None = None
) -> Coregistered:
    """`lesion` lies in the T1w's world."""
    brain = of_t1w.cavity
    if lesion is not None:
        brain = brain.like(brain.data & ~touched(lesion, brain.grid))
    initial, _ = register_alike(of_t1w.pseudo_t1w, of_t2w.pseudo_t1w)
    transform, coverage = register_contrasts(t1w, t2w, brain, initial)
    moved = Volume(t2w.data, np.linalg.inv(transform) @ t2w.affine)
    agreement = edge_agreement(t1w, moved, brain)
    return Coregistered(moved, transform, {"t2w_agreement": agreement, "t2w_coverage": coverage})
