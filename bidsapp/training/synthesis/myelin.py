"""An infant's tissue on the scale of whiteness, where cortex is 0 and mature white matter is 1.

White matter is reversed at birth, then isointense, in T1w months before T2w. It matures along the
first tracts, then from the depth to the surface and from the back to the front. The fibres just
under the cortex come last, so that a gyrus shows a pale core in a dark sleeve.
"""

import numpy as np
import torch
from torch import Tensor

from bidsapp.imaging.grids.filters import blur
from bidsapp.training.synthesis.tissue_types import FIRST_NUCLEUS, TissueType
from bidsapp.training.synthesis.tracts import along_tracts

# Months ahead of other white matter.
_TRACT_LEADS = {
    "posterior limb": 7.0,
    "corona radiata": 3.5,
    "optic radiation": 3.0,
    "splenium": 4.0,
    "genu": 2.5,
    "anterior limb": 3.0,
}
# Months by which the capsules around the nuclei are ahead; and, by age, the sleeves behind.
_CAPSULE_LEAD = 4.5
_SLEEVE_LAG = ((0, 3, 9, 24), (0.0, 2.5, 5.5, 12.0))
# By age, a factor for how much brighter than cortex the immature white matter is in T2w.
_WETNESS = ((0, 3, 9), (1.5, 0.8, 0.55))
# A newborn's whiteness in T1w and in T2w. The deep grey matter matures before the cortex.
_AT_BIRTH = {
    TissueType.CEREBELLAR_WHITE: ((-0.3, 0.7), (-0.7, 0.1)),
    TissueType.CEREBELLAR_CORTEX: ((-0.3, 0.3), (-0.5, 0.1)),
    TissueType.BRAINSTEM: ((-0.1, 0.8), (-0.2, 0.6)),
    TissueType.HIPPOCAMPUS: ((-0.2, 0.2), (-0.4, 0.1)),
    TissueType.AMYGDALA: ((-0.1, 0.3), (-0.2, 0.5)),
    TissueType.THALAMUS: ((-0.3, 0.6), (-0.3, 0.4)),
    TissueType.CAUDATE: ((-0.1, 0.4), (-0.3, 0.2)),
    TissueType.PUTAMEN: ((-0.1, 0.6), (-0.2, 0.4)),
    TissueType.PALLIDUM: ((0.2, 1.0), (-0.3, 0.5)),
    TissueType.ACCUMBENS: ((-0.1, 0.4), (-0.3, 0.2)),
    TissueType.VENTRAL_DC: ((0.4, 1.1), (-0.1, 0.6)),
    TissueType.CLAUSTRUM: ((-0.5, 0.1), (-0.8, -0.1)),
}
# The age in months at which these have an adult's contrast, in T1w and in T2w.
_MATURE_MONTHS = (9.0, 20.0)


def grey_means(rng: np.random.Generator, adult: np.ndarray, t2w: bool, months: float) -> np.ndarray:
    """The whiteness of each type other than the cerebrum's white matter, given an adult's."""
    means, shared = adult.copy(), rng.random()
    for tissue_type, spans in _AT_BIRTH.items():
        low, high = spans[t2w]
        newborn = low + (high - low) * (shared + rng.random()) / 2
        matured = min(months / _MATURE_MONTHS[t2w], 1)
        # The iron that darkens an adult's nuclei in T2w takes years to gather.
        means[tissue_type] = newborn + matured * (
            min(adult[tissue_type], 0.9 if t2w else 1.1) - newborn
        )
    return means


def maturity(
    rng: np.random.Generator,
    tissue_map: Tensor,
    position: Tensor,
    patchiness: Tensor,
    voxel_mm: float,
    months: float,
) -> Tensor:
    """For each voxel, the age in months that its white matter looks."""
    _, y, z = position
    cortex, nuclei = tissue_map == TissueType.CORTEX, tissue_map >= FIRST_NUCLEUS
    near_cortex = blur(cortex.float(), rng.uniform(2, 4) / voxel_mm)
    # At birth the depths are the wettest; from three months on they are the first to mature.
    depth = (1 - 3 * near_cortex).clamp(min=-0.5) * np.interp(months, (0, 3, 8), (-1, 0.7, 2.5))
    sleeve = (3.5 * blur(cortex.float(), rng.uniform(0.9, 1.6) / voxel_mm)).clamp(max=1)
    sleeve *= np.interp(months, *_SLEEVE_LAG)
    capsules = _CAPSULE_LEAD * (3 * blur(nuclei.float(), 2.5 / voxel_mm)).clamp(max=1)
    poles = (y + 10).clamp(min=0) / 35 + (-z - 5).clamp(min=0) / 25 * torch.sigmoid((y + 40) / 10)
    spread = np.interp(months, (0, 6), (0.7, 1.2))
    tracts, deep, late, central, front, patchy = rng.uniform(0.4, 1.4, 6).tolist()
    lead = (
        torch.maximum(tracts * along_tracts(position, _TRACT_LEADS), central * capsules)
        + deep * depth
    )
    patches = float(spread) * (0.8 * patchy * patchiness - front * poles)
    return months + lead - late * sleeve + patches


def layers(rng: np.random.Generator, tissue_map: Tensor, voxel_mm: float) -> Tensor:
    """The cortex's whiteness. Its deep layers are denser, and a closed sulcus shows as a line."""
    near_white = blur((tissue_map == TissueType.WHITE).float(), rng.uniform(1.2, 1.8) / voxel_mm)
    profile = 1.4 * (4 * near_white).clamp(max=1).sqrt() - 1
    return rng.uniform(0, 0.7) * profile * (tissue_map == TissueType.CORTEX)


def whiteness(looks_months: Tensor, t2w: bool, months: float) -> Tensor:
    """The whiteness of white matter that looks that old. Water goes before myelin comes."""
    if not t2w:
        return ((looks_months - 4.3) / 5.5).clamp(-1, 1)
    white = ((looks_months - 8.5) / 7.5).clamp(-1.5, 1)
    return torch.where(white < 0, white * np.interp(months, *_WETNESS), white)
