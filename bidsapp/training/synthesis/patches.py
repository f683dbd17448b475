"""Drawing a batch: a random place in a random head, deformed, painted and scanned."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy.spatial.transform import Rotation
from torch import Tensor

from bidsapp.imaging.grids.filters import blur
from bidsapp.imaging.grids.interpolation import sample
from bidsapp.imaging.grids.resample import as_tensor, lattice, transform_points
from bidsapp.imaging.grids.volume import Array, Grid, Volume
from bidsapp.models.inputs import prior_channels, scale
from bidsapp.models.spec import ModelSpec
from bidsapp.training.recipes.sections import Lesions, Synthesis
from bidsapp.training.synthesis import acquisition, stripping
from bidsapp.training.synthesis.anatomy import (
    DISTANCE_SHIFT,
    MAX_DISTANCE_MM,
    RIGHT_BIT,
    TYPE_BITS,
    Anatomy,
)
from bidsapp.training.synthesis.contrast import Look, Scene, make_scene, paint
from bidsapp.training.synthesis.fields import smooth_noise, white_noise
from bidsapp.training.synthesis.lesions import Layer
from bidsapp.training.synthesis.tissue import Tissue, draw_tissue
from bidsapp.training.synthesis.tissue_types import (
    FIRST_INTRACRANIAL,
    PAINTED_AS,
    TissueType,
    class_table,
)

# How often a patch is centred on a type. Small structures would otherwise be seen too rarely.
_BRAIN_FOCUS = {
    TissueType.CORTEX: 7.0,
    TissueType.DURA: 1.0,
    TissueType.UNSURE: 1.0,
    TissueType.VENTRICLE: 1.0,
    TissueType.CEREBELLAR_WHITE: 1.5,
    TissueType.CEREBELLAR_CORTEX: 1.5,
    TissueType.BRAINSTEM: 1.5,
    TissueType.HIPPOCAMPUS: 2.0,
    TissueType.AMYGDALA: 1.5,
    TissueType.THALAMUS: 2.0,
    TissueType.CAUDATE: 1.0,
    TissueType.PUTAMEN: 1.5,
    TissueType.PALLIDUM: 1.5,
}
# A model's labels of the nuclei would only teach its own errors.
_SURFACE_FOCUS = {TissueType.CORTEX: 1.0, TissueType.UNSURE: 3.0}
# A real head with labels of its own is drawn this much more often than one that a model labelled.
LABELLED_WEIGHT = 4
_HEAD_FOCUS = {
    TissueType.CORTEX: 4.0,
    TissueType.CEREBELLAR_CORTEX: 1.5,
    TissueType.BRAINSTEM: 1.0,
    TissueType.SOFT_TISSUE: 2.5,
    TissueType.EYE: 0.5,
    TissueType.AIR: 0.5,
}
CUT_SHARE = 0.12
# Plaques and their edges are a thousandth of all voxels, so the loss takes them this much more.
PLAQUE_REPEATS = 7
UNSEEN = TissueType.AIR + ((MAX_DISTANCE_MM - 1) << DISTANCE_SHIFT)
MP2RAGE_SHARE = 0.07
# The affine to MNI space enlarges an infant's voxels this much more than an adult's.
INFANT_MAGNIFICATION = 1.2
# With an adult's noise, a network learns to ignore the faint borders that are all an infant has.
INFANT_NOISE = 0.6


@dataclass(frozen=True)
class Patch:
    #: The network's, on `grid`, which is where it believes them to be in MNI space.
    channels: Tensor
    grid: Grid
    packed: Tensor
    #: The masks of `LESIONS`: (2, X, Y, Z).
    lesions: Tensor


@dataclass(frozen=True)
class Batch:
    images: Tensor
    priors: Tensor | None
    #: The voxels that the loss is taken on (B, N, 3), their classes, and 1 where they are right.
    voxels: Tensor
    classes: Tensor
    right: Tensor
    #: True where fluid would be as right as the background.
    unsure: Tensor
    #: 1 in each of `LESIONS`: (B, N, 2).
    lesions: Tensor


class PatchSampler:
    def __init__(
        self,
        anatomies: Sequence[Anatomy],
        spec: ModelSpec,
        atlas: Tensor | None,
        options: Synthesis,
        lesions: Lesions | None = None,
        plaques: Sequence[Volume] = (),
    ) -> None:
        self.maps = [anatomy for anatomy in anatomies if not anatomy.images]
        self.scans = [anatomy for anatomy in anatomies if anatomy.images]
        self.spec, self.atlas, self.options = spec, atlas, options
        self.lesions, self.plaques = lesions or Lesions(), plaques
        self.voxel_mm = float(spec.zooms[0])
        self.classes = torch.from_numpy(class_table(spec.classes))

    def draw(self, rng: np.random.Generator, count: int, size: int, points: int) -> Batch:
        images, priors, voxels, targets, lesions = [], [], [], [], []
        for _ in range(count):
            patch = self.patch(rng, size)
            candidates, packed = torch.arange(size**3), patch.packed.view(-1)
            if self.atlas is not None:
                priors.append(prior_channels(self.atlas, patch.grid))
                near = (packed >> DISTANCE_SHIFT) < MAX_DISTANCE_MM
                near |= (packed & TYPE_BITS) >= FIRST_INTRACRANIAL
                candidates = candidates[near] if near.any() else candidates
            if self.spec.lesions and patch.lesions[0].any():
                around = blur(patch.lesions[0].float(), 1.0).view(-1).gt(0.03).nonzero()[:, 0]
                candidates = torch.cat([candidates, around.repeat(PLAQUE_REPEATS)])
            chosen = candidates[
                torch.from_numpy(np.sort(rng.integers(len(candidates), size=points)))
            ]
            images.append(patch.channels)
            voxels.append(torch.stack([chosen // size**2, chosen // size % size, chosen % size], 1))
            targets.append(packed[chosen].long())
            lesions.append(patch.lesions.flatten(1)[:, chosen].T)
        target = torch.stack(targets)
        return Batch(
            torch.stack(images),
            torch.stack(priors) if priors else None,
            torch.stack(voxels),
            self.classes[target & TYPE_BITS],
            ((target & RIGHT_BIT) > 0).float(),
            (target & TYPE_BITS) == TissueType.UNSURE,
            torch.stack(lesions).float(),
        )

    def patch(self, rng: np.random.Generator, size: int, centre: Array | None = None) -> Patch:
        """A patch that is given its `centre` is never cut by a field of view."""
        anatomy, months = self._head(rng)
        mirrored, cerebrum = rng.random() < 0.5, rng.random() < self.options.cerebrum_share
        grid, position = self._position(rng, anatomy, size, mirrored, centre)
        tissue = draw_tissue(rng, anatomy, position, self.voxel_mm, self.lesions, self.plaques)
        packed = tissue.packed ^ RIGHT_BIT if mirrored else tissue.packed
        painted = torch.from_numpy(PAINTED_AS[(packed & TYPE_BITS).numpy()]).long()
        scene = make_scene(rng, painted, tissue.position.movedim(-1, 0), self.voxel_mm, months)

        kept = torch.ones(packed.shape, dtype=torch.bool)
        if cerebrum or rng.random() < self.options.stripped_share:
            cut = (stripping.hindbrain if cerebrum else stripping.below_cord_cut)(rng, scene)
            kept = stripping.without_head(rng, scene, packed >> DISTANCE_SHIFT) & ~cut
            packed = torch.where(cut, packed & ~TYPE_BITS, packed)
        if rng.random() < CUT_SHARE and centre is None:
            seen = stripping.field_of_view(rng, size)
            kept, packed = kept & seen, torch.where(seen, packed, UNSEEN)
        channels = torch.zeros(len(self.spec.contrasts), size, size, size)
        for channel, look in self._looks(rng, anatomy).items():
            if anatomy.images:
                image = self._alter(rng, anatomy, tissue, look)
            else:
                image = self._synthesise(rng, scene, tissue.layers, look)
            image = acquisition.add_bias(rng, image, scene, self.options.bias)
            image = image.clamp(min=0) ** np.exp(rng.normal(0, 0.12)) * np.exp(
                rng.normal(0, self.options.gain)
            )
            channels[channel] = scale(image * kept)
        return Patch(channels, grid, packed, tissue.lesions & kept)

    def _head(self, rng: np.random.Generator) -> tuple[Anatomy, float | None]:
        """A head, and the age that it is to be painted at, which is near its own."""
        if self.scans and (not self.maps or rng.random() < self.options.real_share):
            weights = np.array([1 if a.model_labelled else LABELLED_WEIGHT for a in self.scans])
            return self.scans[rng.choice(len(weights), p=weights / weights.sum())], None
        months = None
        if rng.random() < self.options.infant_share:
            youngest, oldest = self.options.infant_months
            months = youngest + (oldest - youngest) * rng.random() ** 2.2
        pool = [a for a in self.maps if (a.months is None) == (months is None)] or self.maps
        gaps = np.log([((a.months or 0) + 3) / ((months or 0) + 3) for a in pool])
        weights = np.exp(-((gaps / 0.6) ** 2))
        return pool[rng.choice(len(pool), p=weights / weights.sum())], months

    def _centre(self, rng: np.random.Generator, anatomy: Anatomy, size: int) -> Array:
        focus = _BRAIN_FOCUS if self.spec.has_atlas else _HEAD_FOCUS
        if anatomy.model_labelled and self.spec.has_atlas:
            focus = _SURFACE_FOCUS
        present = [tissue_type for tissue_type in focus if tissue_type in anatomy.positions]
        weights = np.array([focus[tissue_type] for tissue_type in present])
        positions = anatomy.positions[rng.choice(present, p=weights / weights.sum())]
        return positions[rng.integers(len(positions))] + rng.normal(0, size * self.voxel_mm / 10, 3)

    def _position(
        self,
        rng: np.random.Generator,
        anatomy: Anatomy,
        size: int,
        mirrored: bool,
        centre: Array | None,
    ) -> tuple[Grid, Tensor]:
        """Where the network believes the patch to be, and where in the anatomy each voxel is."""
        options, voxel_mm = self.options, self.voxel_mm
        centre = self._centre(rng, anatomy, size) if centre is None else centre
        turn = rng.normal(0, options.rotation_deg, 3) * (1.0, 0.6, 0.6)
        stretch = np.exp(rng.normal(0, options.stretch, 3)) / rng.triangular(*options.head_size)
        matrix = Rotation.from_rotvec(turn, degrees=True).as_matrix() * stretch
        flip = np.array([-1.0 if mirrored else 1.0, 1.0, 1.0])
        corner = np.full(3, -(size - 1) / 2 * voxel_mm)
        to_anatomy, believed = np.eye(4), np.diag([voxel_mm] * 3 + [1.0])
        to_anatomy[:3, :3] = matrix * flip * voxel_mm
        to_anatomy[:3, 3] = centre + (matrix * flip) @ corner
        believed[:3, 3] = centre * flip + corner + rng.normal(0, 1.3, 3)

        position = lattice((size,) * 3, to_anatomy)
        for spacing_mm, share in ((30, 1.0), (10, 0.35)):
            warp = smooth_noise(rng, size, spacing_mm / voxel_mm, channels=3).movedim(0, -1)
            position += warp * (share * rng.uniform(0, options.warp_mm))
        return Grid((size,) * 3, believed), position

    def _looks(self, rng: np.random.Generator, anatomy: Anatomy) -> dict[int, Look]:
        """Which channels are present, and the contrast of each."""
        shares = {
            names: share
            for names, share in self.options.contrasts.items()
            if not anatomy.images or set(names.split("+")) <= set(anatomy.images)
        }
        weights = np.array(list(shares.values()))
        looks = rng.choice(list(shares), p=weights / weights.sum()).split("+")
        if self.spec.contrasts == ("any",):
            return {0: looks[0]}
        return {self.spec.contrasts.index(look): look for look in looks}

    def _synthesise(
        self, rng: np.random.Generator, scene: Scene, layers: Sequence[Layer], look: Look
    ) -> Tensor:
        painting = paint(rng, scene, look)
        image = painting.image
        for layer in layers:
            image = layer.over(image, look, painting.levels)
        sizes = acquisition.draw_resolution(rng) / scene.voxel_mm
        if scene.age_months is not None and self.spec.has_atlas:
            sizes *= INFANT_MAGNIFICATION
        grey_to_white = abs(1 - painting.of_brain) / 0.6
        noise = (0.02 + 0.15 * min(grey_to_white, 0.5)) * rng.uniform(0.1, 1.3) / scene.voxel_mm
        if scene.age_months is not None:
            noise *= INFANT_NOISE
        image = acquisition.acquire(rng, image, np.maximum(sizes, 0.9), noise)
        if look == "T1w" and rng.random() < MP2RAGE_SHARE:
            no_signal = (scene.tissue_map == TissueType.AIR) | (scene.tissue_map == TissueType.BONE)
            image = acquisition.fill_with_noise(rng, image, no_signal, scene.voxel_mm)
        if look == "T1w" and scene.age_months is None and rng.random() < self.options.flat_share:
            image = acquisition.flatten_white(rng, image, grey_to_white)
        by_brain = self.spec.scaling == "brain-median"
        return image / (painting.of_brain if by_brain else painting.of_head)

    def _alter(
        self, rng: np.random.Generator, anatomy: Anatomy, tissue: Tissue, look: Look
    ) -> Tensor:
        """A real scan with its lesions, at times made worse or given another contrast."""
        indices = transform_points(anatomy.to_voxels, tissue.position)
        image, levels = (
            sample(as_tensor(anatomy.images[look])[None], indices)[0],
            anatomy.levels[look],
        )
        for layer in tissue.layers:
            grain = 1 + 0.03 * white_noise(rng, tuple(image.shape))
            smooth = replace(layer, opacity=blur(layer.opacity, 0.6 / self.voxel_mm))
            image = smooth.over(image, look, levels) * torch.lerp(
                torch.ones(()), grain, smooth.opacity
            )
        if rng.random() < 0.5:
            sizes = acquisition.draw_resolution(rng) / self.voxel_mm
            image = acquisition.acquire(rng, image, sizes, rng.uniform(0, 0.06))
        if look == "T1w" and self.spec.has_atlas and rng.random() < self.options.flat_share:
            grey_to_white = abs(1 - levels.grey / levels.white)
            image = levels.white * acquisition.flatten_white(
                rng, image / levels.white, grey_to_white
            )
        return image.clamp(min=0) ** np.exp(rng.normal(-0.05, 0.2))
