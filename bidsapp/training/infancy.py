"""Infants' anatomy: adult maps reshaped to their proportions, and heads for bare brains."""

import numpy as np
import torch

from bidsapp.imaging.filters import blur
from bidsapp.imaging.morphology import dilate, distance_to, erode, fill_holes, largest_component
from bidsapp.imaging.volume import Array, bounding_box
from bidsapp.training.kinds import FIRST_INTRACRANIAL, FIRST_TISSUE, Kind

# Room that a map of a bare brain needs around it for its head.
HEAD_MM = 16
_CEREBELLUM = [Kind.CEREBELLAR_WHITE, Kind.CEREBELLAR_CORTEX]


def proportions(rng: np.random.Generator) -> dict[Kind, float]:
    """An infant's volumes against an adult's, in brains of one size."""
    hind = rng.uniform(0.6, 1.0)
    return {
        Kind.THALAMUS: rng.uniform(1.3, 1.9),
        Kind.CAUDATE: rng.uniform(1.0, 1.4),
        Kind.PUTAMEN: rng.uniform(1.0, 1.4),
        Kind.BRAINSTEM: rng.uniform(0.65, 0.9),
        Kind.CEREBELLAR_WHITE: 0.8 * hind,
        Kind.CEREBELLAR_CORTEX: hind,
        Kind.BONE: 0.5,
        Kind.MARROW: 0.3,
    }


def thicken_cortex(rng: np.random.Generator, kinds: Array) -> Array:
    """The cortex is nearly as thick as an adult's, in a brain of half the volume."""
    cortex = torch.from_numpy(kinds == Kind.CORTEX).float()
    near = (blur(cortex, 0.9) > rng.uniform(0.25, 0.45)).numpy()
    return np.where(near & (kinds == Kind.WHITE), np.uint8(Kind.CORTEX), kinds)


def add_head(rng: np.random.Generator, kinds: Array, zooms: Array) -> Array:
    """Fluid, a thin skull and a scalp around a bare brain, and soft tissue beneath it."""
    brain = largest_component(kinds >= FIRST_INTRACRANIAL)
    kinds = kinds * brain
    if not (kinds == Kind.CEREBELLAR_WHITE).any():
        hind = np.isin(kinds, [*_CEREBELLUM, Kind.BRAINSTEM, Kind.FOURTH_VENTRICLE])
        core = erode(fill_holes(hind), zooms, 9) & (kinds == Kind.CEREBELLAR_CORTEX)
        kinds[core] = Kind.CEREBELLAR_WHITE
    envelope = erode(fill_holes(dilate(brain, zooms, 9)), zooms, 9)
    distance = distance_to(envelope | brain, zooms, HEAD_MM)
    layers = [Kind.CSF, Kind.BONE, Kind.SOFT_TISSUE, Kind.SKIN, Kind.AIR]
    borders = np.cumsum(rng.uniform((1.2, 1.0, 1.5, 1.0), (4.5, 3.0, 4.5, 2.0)))
    head = np.array(layers, np.uint8)[np.searchsorted(borders, distance)]
    height = bounding_box(kinds >= FIRST_TISSUE)[2]
    base = head[:, :, : height.start + (height.stop - height.start) * 2 // 5]
    under = (head > 0).any(axis=2, keepdims=True)
    base[under & np.isin(base, [Kind.AIR, Kind.SKIN])] = Kind.SOFT_TISSUE
    return np.where(brain, kinds, head)
