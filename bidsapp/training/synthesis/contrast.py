"""Painting a patch of tissue types as a scanner would see it, before resolution and noise.

Brain tissue is placed on a scale of *whiteness*, with cortex at 0 and white matter at 1, and
mixed with a share of fluid. The contrasts of one patch share their textures. A FLAIR is a T2w
whose fluid is dark.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import torch
from torch import Tensor

from bidsapp.imaging.grids.filters import blur
from bidsapp.training.synthesis import myelin
from bidsapp.training.synthesis.fields import smooth_noise
from bidsapp.training.synthesis.tissue_types import (
    FIRST_INTRACRANIAL,
    FIRST_NUCLEUS,
    FIRST_TISSUE,
    TissueType,
)
from bidsapp.training.synthesis.tracts import along_tracts

Look = Literal["T1w", "T2w", "FLAIR", "random"]
Range = tuple[float, float]
# The looks in which wet tissue is bright.
_BY_T2 = ("T2w", "FLAIR")

# By type: whiteness in T1w, whiteness in T2w (where iron darkens), and the strength of its texture.
_TISSUE: dict[TissueType, tuple[Range, Range, float]] = {
    TissueType.WHITE: ((1.0, 1.0), (1.0, 1.0), 0.09),
    TissueType.DIM_WHITE: ((0.0, 1.0), (-1.0, 0.9), 0.2),
    TissueType.LESION: ((-0.5, 0.7), (-2.5, -0.3), 0.3),
    TissueType.PERIVASCULAR: ((-0.8, 0.4), (-2.0, 0.3), 0.3),
    TissueType.CORTEX: ((0.0, 0.0), (0.0, 0.0), 0.16),
    TissueType.CEREBELLAR_WHITE: ((0.75, 1.1), (0.5, 1.1), 0.14),
    TissueType.CEREBELLAR_CORTEX: ((-0.1, 0.35), (-0.2, 0.4), 0.2),
    TissueType.BRAINSTEM: ((0.6, 1.1), (0.4, 1.1), 0.18),
    TissueType.HIPPOCAMPUS: ((-0.1, 0.25), (-0.4, 0.15), 0.18),
    TissueType.AMYGDALA: ((-0.05, 0.3), (-0.3, 0.2), 0.12),
    TissueType.THALAMUS: ((0.35, 0.9), (0.2, 0.85), 0.13),
    TissueType.CAUDATE: ((0.05, 0.5), (-0.1, 0.6), 0.1),
    TissueType.PUTAMEN: ((0.25, 0.75), (0.1, 1.1), 0.12),
    TissueType.PALLIDUM: ((0.7, 1.12), (0.7, 2.2), 0.13),
    TissueType.ACCUMBENS: ((0.0, 0.35), (-0.2, 0.3), 0.1),
    TissueType.VENTRAL_DC: ((0.55, 1.0), (0.6, 1.4), 0.25),
    TissueType.CLAUSTRUM: ((-0.3, 0.5), (-0.2, 0.6), 0.2),
}
# By type: brightness in T1w and in T2w, with white matter at 1.
_OTHER: dict[TissueType, tuple[Range, Range]] = {
    TissueType.AIR: ((0.0, 0.02), (0.0, 0.02)),
    TissueType.SOFT_TISSUE: ((0.3, 0.8), (0.3, 0.9)),
    TissueType.SKIN: ((0.2, 1.0), (0.2, 1.3)),
    TissueType.BONE: ((0.02, 0.35), (0.02, 0.4)),
    TissueType.MARROW: ((0.25, 1.6), (0.3, 2.0)),
    TissueType.EYE: ((0.08, 0.4), (2.0, 3.5)),
    TissueType.MUSCLE: ((0.35, 0.8), (0.3, 0.9)),
    TissueType.MUCOSA: ((0.3, 0.9), (0.6, 2.2)),
    TissueType.BLOOD: ((0.1, 1.1), (0.0, 1.0)),
    TissueType.SCALP_FAT: ((0.5, 2.2), (0.4, 2.8)),
    TissueType.DURA: ((0.15, 0.7), (0.2, 2.0)),
    TissueType.CHIASM: ((0.7, 1.0), (0.8, 1.2)),
    TissueType.CHOROID: ((0.3, 0.75), (1.0, 2.5)),
}
_OTHER_IN_FLAIR: dict[TissueType, Range] = {
    TissueType.EYE: (0.05, 0.5),
    TissueType.DURA: (0.1, 1.1),
    TissueType.CHOROID: (0.6, 1.6),
    TissueType.SCALP_FAT: (0.2, 2.4),
}
_FLUID = [
    TissueType.CSF,
    TissueType.NARROW_SULCUS,
    TissueType.VENTRICLE,
    TissueType.THIRD_VENTRICLE,
    TissueType.FOURTH_VENTRICLE,
]
# Brightness of cortex and of fluid, with white matter at 1.
_LEVELS: dict[Look, tuple[Range, Range]] = {
    "T1w": ((0.34, 0.92), (0.08, 0.65)),
    "T2w": ((1.08, 1.8), (1.3, 3.2)),
    "FLAIR": ((1.02, 1.48), (0.0, 0.4)),
}
_INFANT_LEVELS: dict[Look, tuple[Range, Range]] = {
    "T1w": ((0.58, 0.97), (0.1, 0.85)),
    "T2w": ((1.06, 1.7), (1.2, 2.7)),
    "FLAIR": _LEVELS["FLAIR"],
}
# A clinical spin-echo T1w hardly tells grey from white matter, and its fluid is grey.
_SPIN_ECHO_LEVELS = ((0.8, 0.98), (0.45, 0.9))
SPIN_ECHO_SHARE = 0.1
# A healthy adult's white matter is greyer along these, in a T2w as grey as cortex. A network that
# has not seen that takes them for lesions.
_GREYER_TRACTS = ("posterior limb", "corona radiata", "optic radiation", "terminal zone")
_MOST_GREYER: dict[Look, float] = {"T1w": 0.35, "T2w": 1.2, "FLAIR": 1.0, "random": 0.5}
# In a FLAIR, how much brighter than cortex the wettest lesion is, with white matter at 1.
_GLOW = (0.15, 0.95)


@dataclass(frozen=True)
class Levels:
    """The brightness of mature white matter, of cortex and of fluid in one image."""

    white: float
    grey: float
    fluid: float
    #: In a FLAIR, that of the brightest lesion.
    lesion: float = 0.0


@dataclass(frozen=True)
class Painting:
    image: Tensor
    levels: Levels
    #: The typical intensities of the whole brain and of the whole head.
    of_brain: float
    of_head: float


@dataclass(frozen=True)
class Scene:
    """A patch of anatomy, and the textures that all its contrasts share."""

    tissue_map: Tensor
    #: Position in MNI space in mm: (3, X, Y, Z).
    position: Tensor
    voxel_mm: float
    #: Two fields each, with features about 20, 6 and 2.5 mm apart.
    coarse: Tensor
    medium: Tensor
    fine: Tensor
    #: In the cerebellar cortex, 1 along the white branches and -1 in the fissures; 0 elsewhere.
    folia: Tensor
    age_months: float | None
    #: For each voxel of an infant, the age in months that its white matter looks.
    maturity: Tensor | None
    #: For each voxel of an adult's white matter, how much of `_MOST_GREYER` it may lose.
    greyness: Tensor | None

    def by_type(self, table: np.ndarray) -> Tensor:
        values = torch.from_numpy(table.astype(np.float32))
        return values.index_select(0, self.tissue_map.view(-1)).view(self.tissue_map.shape)


def _folia(rng: np.random.Generator, tissue_map: Tensor, position: Tensor, waver: Tensor) -> Tensor:
    """Leaves that fan out from the fourth ventricle, and curve around the brainstem."""
    inside, folia = tissue_map == TissueType.CEREBELLAR_CORTEX, torch.zeros(tissue_map.shape)
    x, y, z = position[:, inside]
    angle = torch.atan2(z + 33, -42 - y + 0.008 * x**2)
    phase = rng.uniform(18, 36) * angle + rng.uniform(0, 1.2) * torch.hypot(x, y + 35)
    folia[inside] = torch.sin(phase + waver[inside]) ** 3
    return folia


def make_scene(
    rng: np.random.Generator,
    tissue_map: Tensor,
    position: Tensor,
    voxel_mm: float,
    age_months: float | None,
) -> Scene:
    fields = [
        smooth_noise(rng, len(tissue_map), mm * rng.uniform(0.6, 1.5, 3) / voxel_mm, channels=2)
        for mm in (20, 6, 2.5)
    ]
    coarse, medium, fine = fields
    folia = _folia(rng, tissue_map, position, 3 * coarse[1] + 0.8 * medium[1])
    maturity, greyness, patchiness = None, None, coarse[1] + 0.4 * medium[1]
    if age_months is not None:
        maturity = myelin.maturity(rng, tissue_map, position, patchiness, voxel_mm, age_months)
    else:
        tracts = along_tracts(position, {name: rng.uniform(0.4, 1) for name in _GREYER_TRACTS})
        greyness = (tracts * (1 + 0.25 * patchiness) + 0.1 * patchiness).clamp(-0.15, 1)
        greyness *= tissue_map == TissueType.WHITE
    textures = coarse, medium, fine, folia
    return Scene(tissue_map, position, voxel_mm, *textures, age_months, maturity, greyness)


def _whiteness(rng: np.random.Generator, scene: Scene, look: Look) -> Tensor:
    means, texture = np.zeros(len(TissueType)), np.zeros(len(TissueType))
    by_t2 = look in _BY_T2
    shared = rng.random()  # the nuclei are bright or dark together, more than apart
    for tissue_type, (t1w, t2w, strength) in _TISSUE.items():
        low, high = t2w if by_t2 else t1w
        share = (
            0.5 * (shared + rng.random()) if tissue_type >= TissueType.HIPPOCAMPUS else rng.random()
        )
        means[tissue_type] = low + (high - low) * (1.2 * share - 0.1)
        texture[tissue_type] = strength * rng.uniform(0.3, 1.3)
    if look == "random":
        means[TissueType.CEREBELLAR_WHITE :] += rng.normal(
            0, 0.3, len(TissueType) - TissueType.CEREBELLAR_WHITE
        )
    if scene.age_months is not None:
        means = myelin.grey_means(rng, means, by_t2, scene.age_months)
    white = scene.by_type(means)
    if scene.age_months is not None and scene.maturity is not None:
        immature = (scene.tissue_map >= TissueType.WHITE) & (scene.tissue_map <= TissueType.LESION)
        young = myelin.whiteness(scene.maturity, by_t2, scene.age_months)
        white = torch.where(immature, young, white)
        white += myelin.layers(rng, scene.tissue_map, scene.voxel_mm)
    if scene.greyness is not None:
        white -= rng.uniform(0, _MOST_GREYER[look]) * scene.greyness
    mixed = 0.65 * scene.coarse[0] + 0.5 * scene.medium[0] + 0.25 * scene.fine[0]
    white += scene.by_type(texture) * mixed

    # The thalamus and the diencephalon pale towards the side; the cerebellum has white branches.
    slopes = np.zeros(len(TissueType))
    slopes[[TissueType.THALAMUS, TissueType.VENTRAL_DC]] = (
        rng.uniform(0.005, 0.03),
        rng.uniform(0, 0.03),
    )
    white += scene.by_type(slopes) * (scene.position[0].abs() - 13).clamp(-12, 10)
    white += scene.folia.clamp(min=0) * rng.uniform(0, 0.7)

    # Deep grey matter has no sharp border with white matter, and the cortex has a soft one.
    tissue = (scene.tissue_map >= FIRST_TISSUE).float()
    sharp = np.zeros(len(TissueType))
    sharp[[TissueType.CORTEX, TissueType.CAUDATE, TissueType.HIPPOCAMPUS]] = 1
    soft = (scene.tissue_map >= FIRST_NUCLEUS) | (scene.tissue_map == TissueType.CEREBELLAR_WHITE)
    stack = torch.stack([white * tissue, tissue, soft.float(), scene.by_type(sharp)])
    total, weight, near, keep = blur(stack, rng.uniform(0.8, 2.0) / scene.voxel_mm)
    fade = (3 * near - 1.5 * keep).clamp(0, 1) * rng.uniform(0.4, 1.0)
    fade[scene.tissue_map == TissueType.CLAUSTRUM] *= rng.uniform(0, 0.7)
    return torch.lerp(white, total / weight.clamp(min=1e-3), fade.clamp(min=rng.uniform(0, 0.3)))


def _diploe(rng: np.random.Generator, scene: Scene) -> Tensor:
    """The layer of marrow between the skull's two tables, which can pass for a gyrus."""
    bone = (scene.tissue_map == TissueType.BONE) | (scene.tissue_map == TissueType.MARROW)
    depth = blur(bone.float(), max(1.4 / scene.voxel_mm, 0.8)) + 0.08 * scene.coarse[1]
    return bone * torch.sigmoid(14 * (depth - rng.uniform(0.55, 1.05)))


def _glow(rng: np.random.Generator, scene: Scene, image: Tensor, grey: float, top: float) -> Tensor:
    """What is bright in a FLAIR: hypointensities of a T1w, and much that is healthy.

    That is the ventricles' lining, the caps on their horns, the limbic cortex, and fluid that
    flows into a slice.
    """
    tissue_map, mottle = scene.tissue_map, scene.coarse[1] + 0.5 * scene.medium[1]
    ventricles = (tissue_map >= TissueType.VENTRICLE) & (tissue_map <= TissueType.CHOROID)
    near = blur(ventricles.float(), rng.uniform(0.7, 1.3) / scene.voxel_mm)
    lining = near * (tissue_map >= FIRST_TISSUE) * (1 + 0.4 * mottle).clamp(min=0)
    x, y, z = scene.position
    limbic = torch.exp(-((x / 48) ** 2 + (y / 50) ** 2 + (z / 42) ** 2).square())
    gains = np.zeros(len(TissueType))
    gains[[TissueType.CORTEX, TissueType.HIPPOCAMPUS, TissueType.AMYGDALA]] = rng.uniform(0, 0.2)
    image = image + rng.uniform(0, 0.8) * lining + limbic * scene.by_type(gains)
    horns = ((y + 15).abs() / 15 - 1.5).clamp(0, 1) * (tissue_map == TissueType.WHITE)
    caps = blur(ventricles.float(), rng.uniform(1.5, 3) / scene.voxel_mm) * rng.uniform(0, 12)
    image = image + (grey + 0.1 - image).clamp(min=0) * (caps * horns).clamp(max=1)
    shares = np.zeros(len(TissueType))
    shares[[TissueType.LESION, TissueType.DIM_WHITE]] = rng.uniform(0.6, 1), rng.uniform(0, 0.6)
    image = torch.maximum(
        image, (1 + (top - 1) * scene.by_type(shares)) * scene.by_type(shares > 0)
    )
    if rng.random() < 0.3:
        flowing = torch.sigmoid(4 * (mottle - rng.uniform(0.5, 2))) * (2 * near - 1).clamp(min=0)
        image = torch.lerp(image, torch.tensor(grey * rng.uniform(0.5, 1.3)), flowing * ventricles)
    return image


def paint(rng: np.random.Generator, scene: Scene, look: Look) -> Painting:
    """The patch with mature white matter at 1."""
    if look == "random":
        grey, fluid = rng.uniform(0.3, 2.0), rng.uniform(0, 2.5)
    else:
        typical = (_LEVELS if scene.age_months is None else _INFANT_LEVELS)[look]
        if look == "T1w" and rng.random() < SPIN_ECHO_SHARE:
            typical = _SPIN_ECHO_LEVELS
        grey, fluid = (float(rng.uniform(*span, size=2).mean()) for span in typical)
        fluid *= grey
    matured = 1.0
    if (months := scene.age_months) is not None:
        matured = float(myelin.whiteness(torch.tensor(months), look in _BY_T2, months))
        if look == "T2w":  # no tissue is wetter than fluid
            fluid = max(fluid, 1.2 * (grey + (1 - grey) * matured))
    levels = np.zeros(len(TissueType))
    for tissue_type, spans in _OTHER.items():
        free = look == "random" and tissue_type not in (TissueType.AIR, TissueType.BONE)
        span = spans[look in _BY_T2]
        span = _OTHER_IN_FLAIR.get(tissue_type, span) if look == "FLAIR" else span
        levels[tissue_type] = rng.uniform(*((0, 2.2) if free else span))
    levels[_FLUID] = fluid
    # Around the brain, membranes and vessels bring fluid nearer to grey than in the ventricles.
    most = 0.5 if look == "FLAIR" else 1.0
    levels[[TissueType.CSF, TissueType.NARROW_SULCUS]] += rng.uniform(0, 0.45 * most) * (
        grey - fluid
    )
    levels[TissueType.NARROW_SULCUS] += rng.uniform(0, 0.5 * most) * (grey - levels[TissueType.CSF])
    if rng.random() < 0.3:
        levels[TissueType.DURA] = fluid
    image = scene.by_type(levels)

    # Fat between muscles, marrow in bone, and vessels and membranes in the fluid around the brain.
    tissue_map, coarse, medium, fine = scene.tissue_map, scene.coarse, scene.medium, scene.fine
    patches = torch.sigmoid(4 * (coarse[1] + 0.8 * medium[1] + 0.3 * fine[1] - rng.uniform(0, 1.5)))
    sheets = (1 - rng.uniform(2, 5) * (medium[0] + 0.7 * coarse[0]).abs()).clamp(min=0)
    blobs = torch.sigmoid(5 * (fine[1] + 0.7 * medium[1] - rng.uniform(0.8, 2.4)))
    outside = tissue_map < FIRST_INTRACRANIAL
    around = (tissue_map >= TissueType.DURA) & (tissue_map <= TissueType.NARROW_SULCUS)
    soft = tissue_map == TissueType.SOFT_TISSUE
    image = torch.lerp(image, torch.tensor(levels[TissueType.SCALP_FAT]).float(), soft * patches)
    image = torch.lerp(image, torch.tensor(rng.uniform(0, 1.4)), soft * sheets * rng.random())
    image = torch.lerp(image, torch.tensor(levels[TissueType.MARROW]).float(), _diploe(rng, scene))
    image *= 1 + (outside | (tissue_map == TissueType.DURA)) * rng.uniform(0, 0.25) * (
        medium[0] + fine[0]
    )
    clutter = around * torch.maximum(
        blobs, sheets * (tissue_map == TissueType.CSF) * rng.uniform(0, 0.8)
    )
    image = torch.lerp(image, torch.tensor(rng.uniform(0.3, 0.95)), clutter)

    brain = grey + (1 - grey) * _whiteness(rng, scene, look)
    wet = np.zeros(len(TissueType))
    wet[[TissueType.CEREBELLAR_CORTEX, TissueType.HIPPOCAMPUS, TissueType.CORTEX]] = rng.random(
        3
    ) * (0.4, 0.5, 0.3)
    wet[[TissueType.WHITE, TissueType.PUTAMEN]] = rng.uniform(0, 0.3) ** 2
    clefts = (fine[1] - 0.7).clamp(0, 1) * scene.by_type(wet)
    clefts = torch.maximum(clefts, -scene.folia * rng.uniform(0, 0.7))
    brain = torch.lerp(brain, torch.tensor(fluid), clefts)
    image = torch.where(tissue_map >= FIRST_TISSUE, brain, image).clamp(min=0)
    lesion = 0.0
    if look == "FLAIR":
        lesion = max(grey, 1.2) + float(rng.uniform(*_GLOW, size=2).mean())
        image = _glow(rng, scene, image, grey, lesion)

    of_brain = grey + (1 - grey) * rng.uniform(0.2, 0.6) * matured
    of_head = (
        0.5 * of_brain
        + 0.1 * (fluid + levels[TissueType.SCALP_FAT])
        + 0.3 * levels[TissueType.SOFT_TISSUE]
    )
    return Painting(image, Levels(1.0, grey, fluid, lesion), float(of_brain), float(of_head))
