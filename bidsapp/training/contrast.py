"""Painting a patch of kinds as a scanner would see it, before resolution and noise.

Brain tissue is placed on a scale of *whiteness*, with cortex at 0 and white matter at 1, and
mixed with a share of fluid. The T1w and the T2w of one patch share their textures.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import torch
from torch import Tensor

from bidsapp.imaging.filters import blur
from bidsapp.training import myelin
from bidsapp.training.fields import smooth_noise
from bidsapp.training.kinds import FIRST_INTRACRANIAL, FIRST_NUCLEUS, FIRST_TISSUE, Kind

Look = Literal["T1w", "T2w", "random"]
Range = tuple[float, float]

# Kind: whiteness in T1w, whiteness in T2w (where iron darkens), and the strength of its texture.
_TISSUE: dict[Kind, tuple[Range, Range, float]] = {
    Kind.WHITE: ((1.0, 1.0), (1.0, 1.0), 0.09),
    Kind.DIM_WHITE: ((0.0, 1.0), (-1.0, 0.9), 0.2),
    Kind.LESION: ((-0.5, 0.8), (-2.5, 0.3), 0.3),
    Kind.PERIVASCULAR: ((-0.8, 0.4), (-2.0, 0.3), 0.3),
    Kind.CORTEX: ((0.0, 0.0), (0.0, 0.0), 0.16),
    Kind.CEREBELLAR_WHITE: ((0.75, 1.1), (0.5, 1.1), 0.14),
    Kind.CEREBELLAR_CORTEX: ((-0.1, 0.35), (-0.2, 0.4), 0.2),
    Kind.BRAINSTEM: ((0.6, 1.1), (0.4, 1.1), 0.18),
    Kind.HIPPOCAMPUS: ((-0.1, 0.25), (-0.4, 0.15), 0.18),
    Kind.AMYGDALA: ((-0.05, 0.3), (-0.3, 0.2), 0.12),
    Kind.THALAMUS: ((0.35, 0.9), (0.2, 0.85), 0.13),
    Kind.CAUDATE: ((0.05, 0.5), (-0.1, 0.6), 0.1),
    Kind.PUTAMEN: ((0.25, 0.75), (0.1, 1.1), 0.12),
    Kind.PALLIDUM: ((0.7, 1.12), (0.7, 2.2), 0.13),
    Kind.ACCUMBENS: ((0.0, 0.35), (-0.2, 0.3), 0.1),
    Kind.VENTRAL_DC: ((0.55, 1.0), (0.6, 1.4), 0.25),
    Kind.CLAUSTRUM: ((-0.3, 0.5), (-0.2, 0.6), 0.2),
}
# Kind: brightness in T1w and in T2w, with white matter at 1.
_OTHER: dict[Kind, tuple[Range, Range]] = {
    Kind.AIR: ((0.0, 0.02), (0.0, 0.02)),
    Kind.SOFT_TISSUE: ((0.3, 0.8), (0.3, 0.9)),
    Kind.SKIN: ((0.2, 1.0), (0.2, 1.3)),
    Kind.BONE: ((0.02, 0.35), (0.02, 0.4)),
    Kind.MARROW: ((0.25, 1.6), (0.3, 2.0)),
    Kind.EYE: ((0.08, 0.4), (2.0, 3.5)),
    Kind.MUSCLE: ((0.35, 0.8), (0.3, 0.9)),
    Kind.MUCOSA: ((0.3, 0.9), (0.6, 2.2)),
    Kind.BLOOD: ((0.1, 1.1), (0.0, 1.0)),
    Kind.SCALP_FAT: ((0.5, 2.2), (0.4, 2.8)),
    Kind.DURA: ((0.15, 0.7), (0.2, 2.0)),
    Kind.CHIASM: ((0.7, 1.0), (0.8, 1.2)),
    Kind.CHOROID: ((0.3, 0.75), (1.0, 2.5)),
}
_FLUID = [Kind.CSF, Kind.NARROW_SULCUS, Kind.VENTRICLE, Kind.THIRD_VENTRICLE, Kind.FOURTH_VENTRICLE]
# Brightness of cortex and of fluid, with white matter at 1.
_LEVELS: dict[Look, tuple[Range, Range]] = {
    "T1w": ((0.34, 0.92), (0.08, 0.65)),
    "T2w": ((1.08, 1.8), (1.3, 3.2)),
}
_INFANT_LEVELS: dict[Look, tuple[Range, Range]] = {
    "T1w": ((0.58, 0.97), (0.1, 0.85)),
    "T2w": ((1.06, 1.7), (1.2, 2.7)),
}
# A clinical spin-echo T1w hardly tells grey from white matter, and its fluid is grey.
_SPIN_ECHO_LEVELS = ((0.8, 0.98), (0.45, 0.9))
SPIN_ECHO_SHARE = 0.1


@dataclass(frozen=True)
class Levels:
    """The brightness of mature white matter, of cortex and of fluid in one image."""

    white: float
    grey: float
    fluid: float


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

    kinds: Tensor
    #: Position in the frame in mm: (3, X, Y, Z).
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

    def by_kind(self, table: np.ndarray) -> Tensor:
        values = torch.from_numpy(table.astype(np.float32))
        return values.index_select(0, self.kinds.view(-1)).view(self.kinds.shape)


def _folia(rng: np.random.Generator, kinds: Tensor, position: Tensor, waver: Tensor) -> Tensor:
    """Leaves that fan out from the fourth ventricle, and curve around the brainstem."""
    inside, folia = kinds == Kind.CEREBELLAR_CORTEX, torch.zeros(kinds.shape)
    x, y, z = position[:, inside]
    angle = torch.atan2(z + 33, -42 - y + 0.008 * x**2)
    phase = rng.uniform(18, 36) * angle + rng.uniform(0, 1.2) * torch.hypot(x, y + 35)
    folia[inside] = torch.sin(phase + waver[inside]) ** 3
    return folia


def make_scene(
    rng: np.random.Generator,
    kinds: Tensor,
    position: Tensor,
    voxel_mm: float,
    age_months: float | None,
) -> Scene:
    fields = [
        smooth_noise(rng, len(kinds), mm * rng.uniform(0.6, 1.5, 3) / voxel_mm, channels=2)
        for mm in (20, 6, 2.5)
    ]
    coarse, medium, fine = fields
    folia = _folia(rng, kinds, position, 3 * coarse[1] + 0.8 * medium[1])
    maturity = None
    if age_months is not None:
        patchiness = coarse[1] + 0.4 * medium[1]
        maturity = myelin.maturity(rng, kinds, position, patchiness, voxel_mm, age_months)
    return Scene(kinds, position, voxel_mm, coarse, medium, fine, folia, age_months, maturity)


def _whiteness(rng: np.random.Generator, scene: Scene, look: Look) -> Tensor:
    means, texture = np.zeros(len(Kind)), np.zeros(len(Kind))
    shared = rng.random()  # the nuclei are bright or dark together, more than apart
    for kind, (t1w, t2w, strength) in _TISSUE.items():
        low, high = t2w if look == "T2w" else t1w
        share = 0.5 * (shared + rng.random()) if kind >= Kind.HIPPOCAMPUS else rng.random()
        means[kind] = low + (high - low) * (1.2 * share - 0.1)
        texture[kind] = strength * rng.uniform(0.3, 1.3)
    if look == "random":
        means[Kind.CEREBELLAR_WHITE :] += rng.normal(0, 0.3, len(Kind) - Kind.CEREBELLAR_WHITE)
    if scene.age_months is not None:
        means = myelin.grey_means(rng, means, look == "T2w", scene.age_months)
    white = scene.by_kind(means)
    if scene.maturity is not None:
        immature = (scene.kinds >= Kind.WHITE) & (scene.kinds <= Kind.LESION)
        white = torch.where(immature, myelin.whiteness(scene.maturity, look == "T2w"), white)
    mixed = 0.65 * scene.coarse[0] + 0.5 * scene.medium[0] + 0.25 * scene.fine[0]
    white += scene.by_kind(texture) * mixed

    # The thalamus and the diencephalon pale towards the side; the cerebellum has white branches.
    slopes = np.zeros(len(Kind))
    slopes[[Kind.THALAMUS, Kind.VENTRAL_DC]] = rng.uniform(0.005, 0.03), rng.uniform(0, 0.03)
    white += scene.by_kind(slopes) * (scene.position[0].abs() - 13).clamp(-12, 10)
    white += scene.folia.clamp(min=0) * rng.uniform(0, 0.7)

    # Deep grey matter has no sharp border with white matter, and the cortex has a soft one.
    tissue = (scene.kinds >= FIRST_TISSUE).float()
    sharp = np.zeros(len(Kind))
    sharp[[Kind.CORTEX, Kind.CAUDATE, Kind.HIPPOCAMPUS]] = 1
    soft = (scene.kinds >= FIRST_NUCLEUS) | (scene.kinds == Kind.CEREBELLAR_WHITE)
    stack = torch.stack([white * tissue, tissue, soft.float(), scene.by_kind(sharp)])
    total, weight, near, keep = blur(stack, rng.uniform(0.8, 2.0) / scene.voxel_mm)
    fade = (3 * near - 1.5 * keep).clamp(0, 1) * rng.uniform(0.4, 1.0)
    fade[scene.kinds == Kind.CLAUSTRUM] *= rng.uniform(0, 0.7)
    return torch.lerp(white, total / weight.clamp(min=1e-3), fade.clamp(min=rng.uniform(0, 0.3)))


def _diploe(rng: np.random.Generator, scene: Scene) -> Tensor:
    """The layer of marrow between the skull's two tables, which can pass for a gyrus."""
    bone = (scene.kinds == Kind.BONE) | (scene.kinds == Kind.MARROW)
    depth = blur(bone.float(), max(1.4 / scene.voxel_mm, 0.8)) + 0.08 * scene.coarse[1]
    return bone * torch.sigmoid(14 * (depth - rng.uniform(0.55, 1.05)))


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
    levels = np.zeros(len(Kind))
    for kind, spans in _OTHER.items():
        free = look == "random" and kind not in (Kind.AIR, Kind.BONE)
        levels[kind] = rng.uniform(*((0, 2.2) if free else spans[look == "T2w"]))
    levels[_FLUID] = fluid
    # Around the brain, membranes and vessels bring fluid nearer to grey than in the ventricles.
    levels[[Kind.CSF, Kind.NARROW_SULCUS]] += rng.uniform(0, 0.45) * (grey - fluid)
    levels[Kind.NARROW_SULCUS] += rng.uniform(0, 0.5) * (grey - levels[Kind.CSF])
    if rng.random() < 0.3:
        levels[Kind.DURA] = fluid
    image = scene.by_kind(levels)

    # Fat between muscles, marrow in bone, and vessels and membranes in the fluid around the brain.
    kinds, coarse, medium, fine = scene.kinds, scene.coarse, scene.medium, scene.fine
    patches = torch.sigmoid(4 * (coarse[1] + 0.8 * medium[1] + 0.3 * fine[1] - rng.uniform(0, 1.5)))
    sheets = (1 - rng.uniform(2, 5) * (medium[0] + 0.7 * coarse[0]).abs()).clamp(min=0)
    blobs = torch.sigmoid(5 * (fine[1] + 0.7 * medium[1] - rng.uniform(0.8, 2.4)))
    outside = kinds < FIRST_INTRACRANIAL
    around = (kinds >= Kind.DURA) & (kinds <= Kind.NARROW_SULCUS)
    soft = kinds == Kind.SOFT_TISSUE
    image = torch.lerp(image, torch.tensor(levels[Kind.SCALP_FAT]).float(), soft * patches)
    image = torch.lerp(image, torch.tensor(rng.uniform(0, 1.4)), soft * sheets * rng.random())
    image = torch.lerp(image, torch.tensor(levels[Kind.MARROW]).float(), _diploe(rng, scene))
    image *= 1 + (outside | (kinds == Kind.DURA)) * rng.uniform(0, 0.25) * (medium[0] + fine[0])
    clutter = around * torch.maximum(blobs, sheets * (kinds == Kind.CSF) * rng.uniform(0, 0.8))
    image = torch.lerp(image, torch.tensor(rng.uniform(0.3, 0.95)), clutter)

    brain = grey + (1 - grey) * _whiteness(rng, scene, look)
    wet = np.zeros(len(Kind))
    wet[[Kind.CEREBELLAR_CORTEX, Kind.HIPPOCAMPUS, Kind.CORTEX]] = rng.random(3) * (0.4, 0.5, 0.3)
    wet[[Kind.WHITE, Kind.PUTAMEN]] = rng.uniform(0, 0.3) ** 2
    clefts = (fine[1] - 0.7).clamp(0, 1) * scene.by_kind(wet)
    clefts = torch.maximum(clefts, -scene.folia * rng.uniform(0, 0.7))
    brain = torch.lerp(brain, torch.tensor(fluid), clefts)
    image = torch.where(kinds >= FIRST_TISSUE, brain, image).clamp(min=0)

    matured = 1.0
    if scene.age_months is not None:
        matured = float(myelin.whiteness(torch.tensor(scene.age_months), look == "T2w"))
    of_brain = grey + (1 - grey) * rng.uniform(0.2, 0.6) * matured
    of_head = (
        0.5 * of_brain + 0.1 * (fluid + levels[Kind.SCALP_FAT]) + 0.3 * levels[Kind.SOFT_TISSUE]
    )
    return Painting(image, Levels(1.0, grey, fluid), float(of_brain), float(of_head))
