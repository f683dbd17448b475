"""One contrast's image of a patch: painted and scanned, or cut out of a real scan."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from bidsapp.imaging.grids.filters import blur
from bidsapp.imaging.grids.interpolation import sample
from bidsapp.imaging.grids.resample import as_tensor, transform_points
from bidsapp.imaging.grids.volume import Array
from bidsapp.models.spec import ModelSpec
from bidsapp.training.recipes.sections import Synthesis
from bidsapp.training.synthesis import acquisition
from bidsapp.training.synthesis.anatomy import TYPE_BITS, Anatomy
from bidsapp.training.synthesis.changes import change
from bidsapp.training.synthesis.contrast import Levels, Look, Scene, paint
from bidsapp.training.synthesis.dura import Dura
from bidsapp.training.synthesis.fields import white_noise
from bidsapp.training.synthesis.tissue import Tissue
from bidsapp.training.synthesis.tissue_types import TissueType

MP2RAGE_SHARE = 0.07
# Most clinical FLAIRs are 2D.
THICK_FLAIR_SHARE = 0.45
# The affine to MNI space enlarges an infant's voxels this much more than an adult's.
INFANT_MAGNIFICATION = 1.2
# With an adult's noise, a network learns to ignore the faint borders that are all an infant has.
INFANT_NOISE = 0.6
# White matter that is a little dark in a T1w is this much nearer to cortex in a T2w.
GREYER = 2.0
MARGIN_VOXELS = 4


@dataclass(frozen=True)
class Scanner:
    """Images and their levels are in units of the typical intensity."""

    spec: ModelSpec
    options: Synthesis

    def scan(
        self,
        rng: np.random.Generator,
        anatomy: Anatomy,
        tissue: Tissue,
        scene: Scene,
        dura: Dura | None,
        look: Look,
    ) -> tuple[Tensor, Levels]:
        """A contrast that a real head lacks is painted from its labels."""
        if look in anatomy.images:
            return self._cut_out(rng, anatomy, tissue, dura, look), anatomy.levels[look]
        if anatomy.images:
            scene = replace(scene, greyness=self._greyness(anatomy, tissue, scene))
        painting = paint(rng, scene, look)
        image, levels = painting.image, painting.levels
        image = dura.over(rng, image, look, levels) if dura else image
        for layer in tissue.layers:
            image = layer.over(image, look, levels)
        image = self._acquire(rng, image, scene, look, abs(1 - painting.of_brain) / 0.6)
        unit = painting.of_brain if self.spec.scaling == "brain-median" else painting.of_head
        return image / unit, Levels(1 / unit, levels.grey / unit, levels.fluid / unit)

    def _sampled(self, anatomy: Anatomy, tissue: Tissue, look: str) -> Tensor:
        indices = transform_points(anatomy.to_voxels, tissue.position)
        return sample(as_tensor(anatomy.images[look])[None], indices)[0]

    def _greyness(self, anatomy: Anatomy, tissue: Tissue, scene: Scene) -> Tensor:
        """The tracts and caps that a real scan shows in healthy white matter, for its others."""
        look, levels = next(iter(anatomy.levels.items()))
        shade = (levels.white - blur(self._sampled(anatomy, tissue, look), 0.6)) / (
            levels.white - levels.grey
        )
        return (GREYER * shade).clamp(-0.3, 1.3) * (scene.tissue_map == TissueType.WHITE)

    def changed(
        self,
        rng: np.random.Generator,
        image: Tensor,
        look: Look,
        levels: Levels,
        anatomy: Anatomy,
        tissue: Tissue,
    ) -> Tensor:
        """A real scan is changed on its own voxels, as a tool would, and then cut out again."""
        if look not in anatomy.images:
            image = change(rng, image, look, levels, tissue.packed & TYPE_BITS)
            return blur(image, rng.uniform(0.1, 0.5))
        indices, whole = transform_points(anatomy.to_voxels, tissue.position), anatomy.images[look]
        ends = np.array([axis.aminmax() for axis in indices.unbind(dim=-1)]).astype(int)
        low = (ends[:, 0] - MARGIN_VOXELS).clip(0, np.array(whole.shape) - MARGIN_VOXELS)
        box = tuple(map(slice, low, np.maximum(ends[:, 1], low) + MARGIN_VOXELS))
        part, tissue_map = as_tensor(whole[box]), torch.from_numpy(anatomy.packed[box] & TYPE_BITS)
        difference = change(rng, part, look, levels, tissue_map) - part
        return (image + sample(difference[None], indices - as_tensor(low))[0]).clamp(min=0)

    def _acquire(
        self, rng: np.random.Generator, image: Tensor, scene: Scene, look: Look, contrast: float
    ) -> Tensor:
        """`contrast` is that of grey and white matter, with white at 1."""
        sizes, is_infant = acquisition.draw_resolution(rng), scene.age_months is not None
        noise = (0.02 + 0.15 * min(contrast, 0.5)) * rng.uniform(0.1, 1.3) / scene.voxel_mm
        if look == "FLAIR":
            noise = rng.uniform(0.015, 0.11) / scene.voxel_mm
            if rng.random() < THICK_FLAIR_SHARE and sizes.max() < 1.4:
                sizes[rng.choice(3, p=(0.1, 0.15, 0.75))] = rng.uniform(2.5, 6.5)
        sizes *= (INFANT_MAGNIFICATION if is_infant and self.spec.has_atlas else 1) / scene.voxel_mm
        noise *= INFANT_NOISE if is_infant else 1
        image = acquisition.acquire(rng, image, np.maximum(sizes, 0.9), noise)
        if look == "T1w" and rng.random() < MP2RAGE_SHARE:
            no_signal = (scene.tissue_map == TissueType.AIR) | (scene.tissue_map == TissueType.BONE)
            image = acquisition.fill_with_noise(rng, image, no_signal, scene.voxel_mm)
        if look == "T1w" and not is_infant and rng.random() < self.options.flat_share:
            image = acquisition.flatten_white(rng, image, contrast)
        return image

    def _cut_out(
        self,
        rng: np.random.Generator,
        anatomy: Anatomy,
        tissue: Tissue,
        dura: Dura | None,
        look: Look,
    ) -> Tensor:
        """A real scan, with the lesions and the sinuses that it is given."""
        image, levels = self._sampled(anatomy, tissue, look), anatomy.levels[look]
        sigma = 0.6 / float(self.spec.zooms[0])
        painted = dura.over(rng, image, look, levels) if dura else image
        for layer in tissue.layers:
            painted = replace(layer, opacity=blur(layer.opacity, sigma)).over(painted, look, levels)
        if painted is image:
            return image
        # The new parts get the scan's softness, and a grain in place of the noise that they cover.
        covered = ((painted - image).abs() * 10).clamp(max=1)
        grain = rng.uniform(0.005, 0.04) * white_noise(rng, tuple(image.shape))
        return torch.lerp(painted, blur(painted, sigma) + grain, covered).clamp(min=0)

    def rescan(self, rng: np.random.Generator, image: Tensor, sizes_mm: Array) -> Tensor:
        return acquisition.acquire(rng, image, sizes_mm / self.spec.zooms, rng.uniform(0, 0.06))

    def worsen(self, rng: np.random.Generator, image: Tensor, look: Look, levels: Levels) -> Tensor:
        """A real scan, at times made worse or given another contrast."""
        if rng.random() < 0.5:
            image = self.rescan(rng, image, acquisition.draw_resolution(rng))
        if look == "T1w" and self.spec.has_atlas and rng.random() < self.options.flat_share:
            contrast = abs(1 - levels.grey / levels.white)
            image = levels.white * acquisition.flatten_white(rng, image / levels.white, contrast)
        return image.clamp(min=0) ** np.exp(rng.normal(-0.05, 0.2))

    def shade(self, rng: np.random.Generator, image: Tensor, scene: Scene) -> Tensor:
        """The bias and the errors of scale that are left when the network sees an image."""
        image = acquisition.add_bias(rng, image, scene, self.options.bias).clamp(min=1e-6)
        gamma, gain = np.exp(rng.normal(0, 0.12)), np.exp(rng.normal(0, self.options.gain))
        return image.log_().mul_(gamma).exp_().mul_(gain)
