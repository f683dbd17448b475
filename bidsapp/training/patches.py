"""Drawing a batch: a random place in a random head, deformed, painted and scanned."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from scipy.spatial.transform import Rotation
from torch import Tensor

from bidsapp.imaging.resample import as_tensor, lattice, sample, transform_points
from bidsapp.imaging.volume import Array, Grid
from bidsapp.inference.inputs import prior_channels, scale
from bidsapp.inference.model_spec import ModelSpec
from bidsapp.training import acquisition
from bidsapp.training.anatomy import DISTANCE_SHIFT, KIND_BITS, MAX_DISTANCE_MM, RIGHT_BIT, Anatomy
from bidsapp.training.contrast import Look, Scene, make_scene, paint
from bidsapp.training.fields import smooth_noise
from bidsapp.training.kinds import FIRST_INTRACRANIAL, Kind, class_table
from bidsapp.training.sections import Synthesis

# How often a patch is centred on a kind. Small structures would otherwise be seen too rarely.
_BRAIN_FOCUS = {
    Kind.CORTEX: 7.0,
    Kind.DURA: 1.0,
    Kind.VENTRICLE: 1.0,
    Kind.CEREBELLAR_WHITE: 1.5,
    Kind.CEREBELLAR_CORTEX: 1.5,
    Kind.BRAINSTEM: 1.5,
    Kind.HIPPOCAMPUS: 2.0,
    Kind.AMYGDALA: 1.5,
    Kind.THALAMUS: 2.0,
    Kind.CAUDATE: 1.0,
    Kind.PUTAMEN: 1.5,
    Kind.PALLIDUM: 1.5,
}
_HEAD_FOCUS = {
    Kind.CORTEX: 4.0,
    Kind.CEREBELLAR_CORTEX: 1.5,
    Kind.BRAINSTEM: 1.0,
    Kind.SOFT_TISSUE: 2.5,
    Kind.EYE: 0.5,
    Kind.AIR: 0.5,
}
CUT_SHARE = 0.12
UNSEEN = Kind.AIR + ((MAX_DISTANCE_MM - 1) << DISTANCE_SHIFT)
MP2RAGE_SHARE = 0.07
# The affine to the frame enlarges an infant's voxels this much more than an adult's.
INFANT_MAGNIFICATION = 1.2


@dataclass(frozen=True)
class Batch:
    images: Tensor
    priors: Tensor | None
    #: The voxels that the loss is taken on (B, N, 3), their classes, and 1 where they are right.
    voxels: Tensor
    classes: Tensor
    right: Tensor


class PatchSampler:
    def __init__(
        self,
        anatomies: Sequence[Anatomy],
        spec: ModelSpec,
        atlas: Tensor | None,
        options: Synthesis,
    ) -> None:
        self.maps = [anatomy for anatomy in anatomies if not anatomy.images]
        self.scans = [anatomy for anatomy in anatomies if anatomy.images]
        self.spec, self.atlas, self.options = spec, atlas, options
        self.voxel_mm = float(spec.zooms[0])
        self.classes = torch.from_numpy(class_table(spec.classes))

    def draw(self, rng: np.random.Generator, count: int, size: int, points: int) -> Batch:
        images, priors, voxels, targets = [], [], [], []
        for _ in range(count):
            image, grid, packed = self.patch(rng, size)
            candidates = torch.arange(size**3)
            if self.atlas is not None:
                priors.append(prior_channels(self.atlas, grid))
                near = (packed.view(-1) >> DISTANCE_SHIFT) < MAX_DISTANCE_MM
                near |= (packed.view(-1) & KIND_BITS) >= FIRST_INTRACRANIAL
                candidates = candidates[near] if near.any() else candidates
            chosen = candidates[
                torch.from_numpy(np.sort(rng.integers(len(candidates), size=points)))
            ]
            images.append(image)
            voxels.append(torch.stack([chosen // size**2, chosen // size % size, chosen % size], 1))
            targets.append(packed.view(-1)[chosen].long())
        target = torch.stack(targets)
        return Batch(
            torch.stack(images),
            torch.stack(priors) if priors else None,
            torch.stack(voxels),
            self.classes[target & KIND_BITS],
            ((target & RIGHT_BIT) > 0).float(),
        )

    def patch(
        self, rng: np.random.Generator, size: int, centre: Array | None = None
    ) -> tuple[Tensor, Grid, Tensor]:
        """The network's channels, their grid in the frame, and the packed anatomy under them.

        A patch that is given its `centre` is never cut by a field of view.
        """
        real = self.scans and (not self.maps or rng.random() < self.options.real_share)
        pool = self.scans if real else self.maps
        anatomy = pool[rng.integers(len(pool))]
        mirrored = rng.random() < 0.5
        grid, position = self._place(rng, anatomy, size, mirrored, centre)
        indices = transform_points(anatomy.to_voxels, position)
        packed = _look_up(anatomy.packed, indices)
        if mirrored:
            packed ^= RIGHT_BIT

        infant = rng.random() < self.options.infant_share
        youngest, oldest = self.options.infant_months
        scene = make_scene(
            rng,
            (packed & KIND_BITS).long(),
            position.movedim(-1, 0),
            self.voxel_mm,
            youngest + (oldest - youngest) * rng.random() ** 1.7 if infant else None,
        )
        kept = self._unstripped(rng, scene, packed)
        if rng.random() < CUT_SHARE and centre is None:
            seen = _field_of_view(rng, size)
            kept, packed = kept & seen, torch.where(seen, packed, UNSEEN)
        channels = torch.zeros(len(self.spec.contrasts), size, size, size)
        for channel, look in self._looks(rng, anatomy).items():
            if anatomy.images:
                image = self._alter(rng, sample(as_tensor(anatomy.images[look])[None], indices)[0])
            else:
                image = self._synthesise(rng, scene, look)
            image = acquisition.add_bias(rng, image, scene, self.options.bias)
            image = image.clamp(min=0) ** np.exp(rng.normal(0, 0.12)) * np.exp(
                rng.normal(0, self.options.gain)
            )
            channels[channel] = scale(image * kept)
        return channels, grid, packed

    def _centre(self, rng: np.random.Generator, anatomy: Anatomy, size: int) -> Array:
        focus = _BRAIN_FOCUS if self.spec.has_atlas else _HEAD_FOCUS
        present = [kind for kind in focus if kind in anatomy.places]
        weights = np.array([focus[kind] for kind in present])
        places = anatomy.places[rng.choice(present, p=weights / weights.sum())]
        return places[rng.integers(len(places))] + rng.normal(0, size * self.voxel_mm / 10, 3)

    def _place(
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

    def _unstripped(self, rng: np.random.Generator, scene: Scene, packed: Tensor) -> Tensor:
        """False where a skull stripper has removed the head."""
        if rng.random() >= self.options.stripped_share:
            return torch.ones((), dtype=torch.bool)
        margin = (rng.uniform(-1, 5) + scene.coarse[1]).clamp(min=0)
        ventricles_or_sulci = (scene.kinds == Kind.NARROW_SULCUS) & (rng.random() < 0.7)
        return ((packed >> DISTANCE_SHIFT) <= margin) | ventricles_or_sulci

    def _synthesise(self, rng: np.random.Generator, scene: Scene, look: Look) -> Tensor:
        image, of_brain, of_head = paint(rng, scene, look)
        sizes = acquisition.draw_resolution(rng) / scene.voxel_mm
        if scene.age_months is not None and self.spec.has_atlas:
            sizes *= INFANT_MAGNIFICATION
        grey_to_white = abs(1 - of_brain) / 0.6
        noise = (0.02 + 0.15 * min(grey_to_white, 0.5)) * rng.uniform(0.1, 1.3) / scene.voxel_mm
        image = acquisition.acquire(rng, image, np.maximum(sizes, 0.9), noise)
        if look == "T1w" and rng.random() < MP2RAGE_SHARE:
            no_signal = (scene.kinds == Kind.AIR) | (scene.kinds == Kind.BONE)
            image = acquisition.fill_with_noise(rng, image, no_signal, scene.voxel_mm)
        if look == "T1w" and scene.age_months is None and rng.random() < self.options.flat_share:
            image = acquisition.flatten_white(rng, image, grey_to_white)
        return image / (of_brain if self.spec.scaling == "brain-median" else of_head)

    def _alter(self, rng: np.random.Generator, image: Tensor) -> Tensor:
        """A real scan, made worse at times."""
        if rng.random() < 0.5:
            sizes = acquisition.draw_resolution(rng) / self.voxel_mm
            image = acquisition.acquire(rng, image, sizes, rng.uniform(0, 0.06))
        return image


def _field_of_view(rng: np.random.Generator, size: int) -> Tensor:
    """False beyond a plane that is nearly parallel to a face of the patch."""
    normal = rng.normal(0, 0.15, 3) * (rng.random() < 0.6)
    normal[rng.integers(3)] = rng.choice([-1, 1])
    height = (lattice((size,) * 3, np.eye(4)) - size / 2) @ as_tensor(normal)
    return height < rng.uniform(0.1, 0.5) * size


def _look_up(packed: Array, indices: Tensor) -> Tensor:
    """Nearest voxels; beyond the map's edge, the edge goes on."""
    x, y, z = (
        axis.round().clamp(0, n - 1).long()
        for axis, n in zip(indices.unbind(dim=-1), packed.shape, strict=True)
    )
    flat = (x * packed.shape[1] + y) * packed.shape[2] + z
    return torch.from_numpy(packed).view(-1).index_select(0, flat.view(-1)).view(flat.shape)
