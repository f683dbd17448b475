"""Drawing a patch: a random place in a random head, deformed, painted and scanned."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from scipy.spatial.transform import Rotation
from torch import Tensor

from bidsapp.imaging.grids.resample import lattice
from bidsapp.imaging.grids.volume import Array, Grid, Volume
from bidsapp.models.inputs import scale
from bidsapp.models.spec import ModelSpec
from bidsapp.training.recipes.sections import Consistency, Lesions, Synthesis
from bidsapp.training.synthesis import acquisition, stripping
from bidsapp.training.synthesis.anatomy import (
    DISTANCE_SHIFT,
    MAX_DISTANCE_MM,
    RIGHT_BIT,
    TYPE_BITS,
    Anatomy,
)
from bidsapp.training.synthesis.batches import Batch, Batcher, Patch
from bidsapp.training.synthesis.contrast import Look, make_scene
from bidsapp.training.synthesis.dura import draw_dura, wide_sinus
from bidsapp.training.synthesis.fields import smooth_noise
from bidsapp.training.synthesis.moves import draw_growth, moved
from bidsapp.training.synthesis.scanning import Scanner
from bidsapp.training.synthesis.tissue import draw_tissue, swell
from bidsapp.training.synthesis.tissue_types import (
    PAINTED_AS,
    TissueType,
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
_PLAQUE_FOCUS = {TissueType.WHITE: 3.0, TissueType.VENTRICLE: 2.0, TissueType.CORTEX: 1.0}
# A FLAIR is there for the plaques, so its patches get them this much more often.
PLAQUES_IN_FLAIR = 4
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
CUT_SHARE, SWELL_SHARE = 0.12, 0.6
# Of the patches with sinuses, those that are centred on a wide one.
WIDE_SINUS_SHARE = 0.12
# Of the changed patches, those that are scanned again; up to this size, voxels show the same folds.
RESCAN_SHARE, RESOLVED_MM = 0.25, 1.5
# In voxels. A larger move would fold a thin blade of white matter.
LARGEST_MOVE, MOVE_SIGMAS = 0.6, (0.7, 1.5)
UNSEEN = TissueType.AIR + ((MAX_DISTANCE_MM - 1) << DISTANCE_SHIFT)


class PatchSampler:
    def __init__(
        self,
        anatomies: Sequence[Anatomy],
        spec: ModelSpec,
        atlas: Tensor | None,
        options: Synthesis,
        lesions: Lesions | None = None,
        plaques: Sequence[Volume] = (),
        consistency: Consistency | None = None,
    ) -> None:
        self.maps = [anatomy for anatomy in anatomies if not anatomy.images]
        self.scans = [anatomy for anatomy in anatomies if anatomy.images]
        self.spec, self.atlas, self.options = spec, atlas, options
        self.lesions, self.plaques = lesions or Lesions(), plaques
        self.consistency, self.scanner = consistency, Scanner(spec, options)
        self.voxel_mm = float(spec.zooms[0])

    def draw(
        self, rng: np.random.Generator, count: int, size: int, points: int, moves_mm: float = 0
    ) -> Batch:
        patches = [self.patch(rng, size) for _ in range(count)]
        if moves_mm:
            patches = [self._with_moves(rng, patch, moves_mm) for patch in patches]
        return Batcher(self.spec, self.atlas, self.consistency).gather(rng, patches, points)

    def _with_moves(self, rng: np.random.Generator, patch: Patch, spread_mm: float) -> Patch:
        assert patch.changed is not None
        voxels = np.clip(rng.normal(0, spread_mm) / self.voxel_mm, -LARGEST_MOVE, LARGEST_MOVE)
        moves = draw_growth(rng, patch.packed & TYPE_BITS, voxels, rng.uniform(*MOVE_SIGMAS))
        return replace(patch, changed=moved(patch.changed, moves), moves=moves)

    def patch(self, rng: np.random.Generator, size: int, centre: Array | None = None) -> Patch:
        """A patch that is given its `centre` is never cut by a field of view."""
        anatomy, months = self._head(rng)
        looks, may_be_cut = self._looks(rng, anatomy), centre is None
        mirrored, cerebrum = rng.random() < 0.5, rng.random() < self.options.cerebrum_share
        often = PLAQUES_IN_FLAIR if "FLAIR" in looks.values() else 1
        plaques = self.plaques if rng.random() < often * self.lesions.plaque_share else ()
        has_dura = rng.random() < self.options.sinus_share
        pool_at = wide_sinus(rng) if has_dura and rng.random() < WIDE_SINUS_SHARE else None
        if centre is None and pool_at is not None:
            centre = 0.85 * pool_at + rng.normal(0, size * self.voxel_mm / 10, 3)
        elif centre is None:
            centre = self._centre(rng, anatomy, size, bool(plaques) or often > 1)
        grid, position = self._position(rng, size, mirrored, centre)
        if self.options.swell_mm and rng.random() < SWELL_SHARE:
            voxels = rng.normal(0, self.options.swell_mm) / self.voxel_mm
            position = swell(rng, anatomy, position, voxels)
        tissue = draw_tissue(rng, anatomy, position, self.voxel_mm, self.lesions, plaques, pool_at)
        packed = tissue.packed ^ RIGHT_BIT if mirrored else tissue.packed
        painted = torch.from_numpy(PAINTED_AS[(packed & TYPE_BITS).numpy()]).long()
        scene = make_scene(rng, painted, tissue.position.movedim(-1, 0), self.voxel_mm, months)
        dura = draw_dura(rng, scene, packed, tissue.pool) if has_dura else None

        kept = torch.ones(packed.shape, dtype=torch.bool)
        if cerebrum or rng.random() < self.options.stripped_share:
            cut = (stripping.hindbrain if cerebrum else stripping.below_cord_cut)(rng, scene)
            kept = stripping.without_head(rng, scene, packed >> DISTANCE_SHIFT) & ~cut
            packed = torch.where(cut, packed & ~TYPE_BITS, packed)
        if rng.random() < CUT_SHARE and may_be_cut:
            seen = stripping.field_of_view(rng, size)
            kept, packed = kept & seen, torch.where(seen, packed, UNSEEN)
        channels = torch.zeros(len(self.spec.contrasts), size, size, size)
        changed = channels.clone() if self.consistency else None
        sizes = acquisition.draw_resolution(rng) if rng.random() < RESCAN_SHARE else None
        for number, (channel, look) in enumerate(looks.items()):
            image, levels = self.scanner.scan(rng, anatomy, tissue, scene, dura, look)
            shown = kept
            if number and may_be_cut and rng.random() < CUT_SHARE:
                shown = kept & stripping.field_of_view(rng, size)
            if changed is not None:
                other = image
                if not number:
                    other = self.scanner.changed(rng, image, look, levels, anatomy, tissue)
                    other = other if sizes is None else self.scanner.rescan(rng, other, sizes)
                changed[channel] = scale(self.scanner.shade(rng, other, scene) * shown)
            elif look in anatomy.images:
                image = self.scanner.worsen(rng, image, look, levels)
            channels[channel] = scale(self.scanner.shade(rng, image, scene) * shown)
        lesions, resolved = tissue.lesions & kept, sizes is None or sizes.max() < RESOLVED_MM
        return Patch(
            channels, grid, packed, lesions, anatomy.model_labelled, changed, bool(resolved)
        )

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

    def _centre(self, rng: np.random.Generator, anatomy: Anatomy, size: int, deep: bool) -> Array:
        focus = _BRAIN_FOCUS if self.spec.has_atlas else _HEAD_FOCUS
        if deep and self.spec.has_atlas:
            focus = _PLAQUE_FOCUS
        elif anatomy.model_labelled and self.spec.has_atlas and not self.consistency:
            focus = _SURFACE_FOCUS
        present = [tissue_type for tissue_type in focus if tissue_type in anatomy.positions]
        weights = np.array([focus[tissue_type] for tissue_type in present])
        positions = anatomy.positions[rng.choice(present, p=weights / weights.sum())]
        return positions[rng.integers(len(positions))] + rng.normal(0, size * self.voxel_mm / 10, 3)

    def _position(
        self, rng: np.random.Generator, size: int, mirrored: bool, centre: Array
    ) -> tuple[Grid, Tensor]:
        """Where the network believes the patch to be, and where in the anatomy each voxel is."""
        options, voxel_mm = self.options, self.voxel_mm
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
        """Which channels are present, and the contrast of each. A real head gives the first."""
        shares = {
            names: share
            for names, share in self.options.contrasts.items()
            if not anatomy.images or names.split("+")[0] in anatomy.images
        }
        weights = np.array(list(shares.values()))
        looks = rng.choice(list(shares), p=weights / weights.sum()).split("+")
        if self.spec.contrasts == ("any",):
            return {0: looks[0]}
        return {self.spec.contrasts.index(look): look for look in looks}
