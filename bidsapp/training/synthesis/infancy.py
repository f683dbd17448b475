"""Infants' anatomy: adult maps reshaped to their proportions, and heads for bare brains."""

import numpy as np

from bidsapp.imaging.grids.filters import blur
from bidsapp.imaging.grids.morphology import (
    close,
    dilate,
    distance_to,
    erode,
    fill_holes,
    largest_component,
)
from bidsapp.imaging.grids.resample import as_tensor
from bidsapp.imaging.grids.volume import Array, bounding_box
from bidsapp.training.synthesis.tissue_types import (
    CEREBELLUM,
    FIRST_BRAIN,
    FIRST_INTRACRANIAL,
    FIRST_TISSUE,
    TissueType,
)

# Room that a map of a bare brain needs around it for its head.
HEAD_MM = 16
LEAST_WHITE_SHARE = 0.37
# Volumes against an adult's, in brains of one size: at birth and at one year.
_VOLUMES = {
    TissueType.THALAMUS: (2.2, 1.15),
    TissueType.CAUDATE: (1.0, 1.05),
    TissueType.PUTAMEN: (0.85, 0.9),
    TissueType.PALLIDUM: (1.15, 0.9),
    TissueType.AMYGDALA: (0.7, 0.85),
    TissueType.VENTRAL_DC: (0.5, 0.8),
    TissueType.BRAINSTEM: (0.75, 0.6),
    TissueType.CEREBELLAR_CORTEX: (0.55, 1.0),
}


def _at_age(months: float, newborn: float, toddler: float) -> float:
    return float(np.interp(months, (0, 12), (newborn, toddler)))


def proportions(rng: np.random.Generator, months: float) -> dict[TissueType, float]:
    """An infant's volumes against an adult's, in brains of one size."""
    volumes = {
        tissue_type: _at_age(months, *ends) * rng.uniform(0.88, 1.12)
        for tissue_type, ends in _VOLUMES.items()
    }
    volumes[TissueType.CEREBELLAR_WHITE] = 0.8 * volumes[TissueType.CEREBELLAR_CORTEX]
    return volumes | {TissueType.BONE: 0.5, TissueType.MARROW: 0.3}


def age_of(tissue_map: Array, voxel_mm3: float) -> float:
    """In months, from the volume of the brain's tissue."""
    volume_ml = np.count_nonzero(tissue_map >= FIRST_TISSUE) * voxel_mm3 / 1000
    return float(np.interp(volume_ml, (400, 600, 760, 930, 1060), (0, 3, 6, 12, 24)))


def white_share(rng: np.random.Generator, months: float) -> float:
    """White matter's share of itself and the cortex, which outgrows it in the first year."""
    return float(np.interp(months, (0, 6, 24), (0.49, 0.4, 0.4))) + rng.uniform(-0.025, 0.025)


def move_white_surface(tissue_map: Array, share: float) -> Array:
    """With the border between cortex and white matter moved until the latter has that share.

    Gyri grow where the cortex is thickest, and no white matter comes to the surface.
    """
    white, cortex = tissue_map == TissueType.WHITE, tissue_map == TissueType.CORTEX
    both = white | cortex
    nearness = blur(as_tensor(white), 0.9).numpy()
    wanted = round(share * both.sum()) - int(white.sum())
    if wanted > 0:
        outside = as_tensor(tissue_map < FIRST_BRAIN)
        nearness += (blur(as_tensor(white), 2.0) - 3 * blur(outside, 1.2)).numpy()
        among, becomes, rank = cortex, TissueType.WHITE, nearness[cortex]
    else:
        among, becomes, rank = white, TissueType.CORTEX, blur(as_tensor(cortex), 0.9).numpy()[white]
    result = tissue_map.copy()
    result.flat[np.flatnonzero(among)[np.argsort(-rank, kind="stable")[: abs(wanted)]]] = becomes
    return result


def mend(tissue_map: Array, zooms: Array) -> Array:
    """An infant's map without what its tools add, and with the white matter that they miss."""
    brain = tissue_map >= FIRST_INTRACRANIAL
    body = largest_component(erode(brain, zooms, 1.5))
    tissue_map = np.where(brain & ~dilate(body, zooms, 3), np.uint8(TissueType.AIR), tissue_map)
    tissue_map[tissue_map == TissueType.LESION] = TissueType.WHITE
    if not (tissue_map == TissueType.CEREBELLAR_WHITE).any():
        hind = np.isin(tissue_map, [*CEREBELLUM, TissueType.BRAINSTEM, TissueType.FOURTH_VENTRICLE])
        core = erode(fill_holes(hind), zooms, 8) & (tissue_map == TissueType.CEREBELLAR_CORTEX)
        tissue_map[core] = TissueType.CEREBELLAR_WHITE
    white, cortex = (
        np.count_nonzero(tissue_map == tissue_type)
        for tissue_type in (TissueType.WHITE, TissueType.CORTEX)
    )
    if white < LEAST_WHITE_SHARE * (white + cortex):
        tissue_map = move_white_surface(tissue_map, LEAST_WHITE_SHARE)
    return tissue_map


def add_head(rng: np.random.Generator, tissue_map: Array, zooms: Array) -> Array:
    """Fluid, a thin skull and a scalp around a bare brain, and soft tissue beneath it."""
    brain = tissue_map >= FIRST_INTRACRANIAL
    envelope = close(brain, zooms, 9)
    distance = distance_to(envelope | brain, zooms, HEAD_MM)
    layers = [
        TissueType.CSF,
        TissueType.BONE,
        TissueType.SOFT_TISSUE,
        TissueType.SKIN,
        TissueType.AIR,
    ]
    borders = np.cumsum(rng.uniform((1.2, 1.0, 1.5, 1.0), (4.5, 3.0, 4.5, 2.0)))
    head = np.array(layers, np.uint8)[np.searchsorted(borders, distance)]
    height = bounding_box(tissue_map >= FIRST_TISSUE)[2]
    base = head[:, :, : height.start + (height.stop - height.start) * 2 // 5]
    under = (head > 0).any(axis=2, keepdims=True)
    base[under & np.isin(base, [TissueType.AIR, TissueType.SKIN])] = TissueType.SOFT_TISSUE
    return np.where(brain, tissue_map, head)
