"""Lesions in a patch: tumours, oedema, infarcts, cavities and plaques.

A lesion is layers that are laid over the image. Their *tone* is 0 where they are as bright as
mature white matter, 1 as cortex and 2 as fluid; under 0 lies blood, bright in T1w and dark in T2w.
In a FLAIR, they brighten with their tone in T2w until they are nearly fluid.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from scipy.spatial.transform import Rotation
from torch import Tensor

from bidsapp.imaging.grids.filters import blur
from bidsapp.imaging.grids.resample import as_tensor
from bidsapp.imaging.grids.volume import Array
from bidsapp.training.synthesis.contrast import Levels, Look, Range
from bidsapp.training.synthesis.fields import remap, smooth_noise
from bidsapp.training.synthesis.tissue_types import FIRST_TISSUE, TissueType


@dataclass(frozen=True)
class Layer:
    opacity: Tensor
    t1w: Tensor
    t2w: Tensor

    def over(self, image: Tensor, look: Look, levels: Levels) -> Tensor:
        if look == "FLAIR":
            white, edge = levels.white, 0.4 * levels.white + 0.6 * levels.lesion
            knots = {-1: white / 2, 0: white, 1: edge, 1.45: levels.lesion, 1.72: levels.lesion}
            return torch.lerp(image, remap(self.t2w, knots | {1.92: levels.fluid}), self.opacity)
        tone = self.t2w if look == "T2w" else self.t1w
        tissue = levels.white + (levels.grey - levels.white) * tone.clamp(0, 1)
        blood = tone.clamp(max=0) * levels.white * (0.5 if look == "T2w" else -0.5)
        value = tissue + (levels.fluid - levels.grey) * (tone - 1).clamp(0, 1) + blood
        return torch.lerp(image, value, self.opacity)


@dataclass(frozen=True)
class Focal:
    """A lesion other than plaques."""

    layers: list[Layer]
    mask: Tensor
    #: The anatomy under it: a mass is brain even where it fills a sulcus, and a cavity is fluid.
    tissue_map: Tensor
    #: Where in the healthy head each voxel was before the lesion pushed it: (X, Y, Z, 3).
    origins: Tensor


@dataclass(frozen=True)
class _Site:
    """A lumpy ellipsoid in a patch."""

    rng: np.random.Generator
    radius_mm: float
    #: From its centre, in mm: (X, Y, Z, 3).
    offsets: Tensor
    #: About the distance in mm outwards from its surface.
    outside: Tensor
    #: Two fields each, with features about 12 and 4 mm apart.
    lumps: Tensor
    grain: Tensor

    def within(self, margin_mm: float | Tensor, softness_mm: float) -> Tensor:
        return torch.sigmoid((margin_mm - self.outside) / softness_mm)

    def layer(self, opacity: Tensor, t1w: Range, t2w: Range, texture: float) -> Layer:
        """What is wetter is darker in T1w and brighter in T2w, so the two tones go together."""
        rng, wet = self.rng, self.rng.random()
        mottle = texture * (rng.random() * self.lumps[1] + 0.7 * rng.random() * self.grain[1])
        first, second = (
            low + (high - low) * (0.6 * wet + 0.4 * rng.random()) + mottle
            for low, high in (t1w, t2w)
        )
        return Layer(opacity, first, second)


def _length(vectors: Tensor) -> Tensor:
    """Many times as quick as `norm`, for so short an axis."""
    x, y, z = vectors.unbind(dim=-1)
    return (x * x + y * y + z * z).sqrt()


def _site(
    rng: np.random.Generator, position: Tensor, among: Tensor, radii_mm: Range, voxel_mm: float
) -> _Site:
    radius = float(np.sqrt(rng.uniform(*radii_mm) * np.exp(rng.uniform(*np.log(radii_mm)))))
    positions = position[among]
    offsets = position - positions[rng.integers(len(positions))]
    axes = Rotation.random(rng=rng).as_matrix() * np.exp(rng.normal(0, 0.2, 3))
    lumps, grain = (smooth_noise(rng, len(position), mm / voxel_mm, 2) for mm in (12, 4))
    roughness = rng.uniform(0.03, 0.2) * min(radius, 20) * (lumps[0] + 0.25 * grain[0])
    outside = _length(offsets @ as_tensor(axes)) - radius + roughness
    return _Site(rng, radius, offsets, outside, lumps, grain)


def _is_white(tissue_map: Tensor) -> Tensor:
    return ((tissue_map >= TissueType.WHITE) & (tissue_map <= TissueType.LESION)) | (
        tissue_map == TissueType.CEREBELLAR_WHITE
    )


def _pushed(site: _Site, position: Tensor, grown: float) -> Tensor:
    """The origins of tissue around a ball of which the share `grown` is new, near enough."""
    distance = _length(site.offsets)[..., None].clamp(min=site.radius_mm)
    return position - site.offsets * (1 - (1 - grown * (site.radius_mm / distance) ** 3) ** (1 / 3))


def _make_room(
    site: _Site,
    position: Tensor,
    grown: float,
    healthy: Tensor,
    types_at: Callable[[Tensor], Tensor],
) -> tuple[Tensor, Tensor]:
    """The tissue types once they are pushed aside, and their origins. The skull does not yield."""
    pushed = _pushed(site, position, grown)
    displaced = types_at(pushed)
    yields = (healthy >= TissueType.CSF) & (displaced >= TissueType.CSF)
    return torch.where(yields, displaced, healthy), torch.where(yields[..., None], pushed, position)


def _oedema(site: _Site, tissue_map: Tensor, reach_mm: float) -> Layer:
    """Oedema spreads through white matter, into the gyri, and spares the cortex."""
    extent = site.within(reach_mm * (1 + 0.35 * site.lumps[1]), site.rng.uniform(0.5, 2))
    return site.layer(extent * _is_white(tissue_map), (0.6, 1.45), (1.1, 1.7), 0.12)


def _tumour(site: _Site, tissue_map: Tensor) -> tuple[list[Layer], Tensor]:
    rng, radius = site.rng, site.radius_mm
    layers = [_oedema(site, tissue_map, rng.uniform(2, 20))] if rng.random() < 0.7 else []
    if rng.random() < 0.45:  # it infiltrates: the gyri swell, and still show through
        body = site.within(0, rng.uniform(0.8, 2.5)) * (tissue_map >= TissueType.WHITE)
        layers.append(site.layer(body * rng.uniform(0.6, 1), (0.9, 1.55), (1.15, 1.8), 0.25))
    else:
        body = site.within(0, rng.uniform(0.3, 1)) * (tissue_map >= TissueType.CSF)
        enhanced = rng.random() < 0.1
        layers.append(site.layer(body, (-1.5, -0.3) if enhanced else (0.6, 1.5), (0.7, 1.7), 0.35))
        tissue_map = torch.where(
            (body > 0.5) & (tissue_map < FIRST_TISSUE), TissueType.WHITE, tissue_map
        )
    if rng.random() < 0.55:  # necrosis, or a cyst
        wall = radius * rng.uniform(0.08, 0.5) * (1 + rng.uniform(0, 0.8) * site.lumps[1]).abs()
        core = site.within(-1 - wall, rng.uniform(0.3, 1.2)) * body
        layers.append(site.layer(core, (1.15, 1.95), (1.5, 2.1), rng.uniform(0, 0.25)))
    if rng.random() < 0.15:
        bleeding = torch.sigmoid(4 * (site.grain[0] - site.lumps[1] - rng.uniform(0, 2)))
        layers.append(site.layer(bleeding * body, (-1.2, 0.3), (-1.2, 0.5), 0.3))
    return layers, tissue_map


def _infarct(site: _Site, tissue_map: Tensor) -> tuple[list[Layer], Tensor]:
    """From swollen and a little dark to nearly fluid, in cortex and white matter alike."""
    rng = site.rng
    extent = site.within(0, rng.uniform(0.5, 1.5)) * (tissue_map >= FIRST_TISSUE)
    ribbon = 1 - rng.uniform(0, 0.45) * (tissue_map == TissueType.CORTEX)
    scar = _oedema(site, tissue_map, rng.uniform(0, 5))
    return [scar, site.layer(extent * ribbon, (1.05, 1.95), (1.25, 2.0), 0.25)], tissue_map


def _cavity(site: _Site, tissue_map: Tensor) -> tuple[list[Layer], Tensor]:
    hollow = site.within(0, 0.3) * (tissue_map >= FIRST_TISSUE)
    scar = _oedema(site, tissue_map, site.rng.uniform(0, 6))
    fluid = site.layer(hollow, (1.85, 2.1), (1.85, 2.1), 0.05)
    return [scar, fluid], torch.where(hollow > 0.5, TissueType.CSF, tissue_map)


# How often each occurs, its radii in mm, and the most of it that is new volume.
FOCAL = {
    "tumour": (_tumour, 0.62, (6.0, 34.0), 0.85),
    "infarct": (_infarct, 0.23, (6.0, 40.0), 0.2),
    "cavity": (_cavity, 0.15, (6.0, 28.0), 0.0),
}
POOL_RADII_MM = (6.0, 17.0)


def draw_focal(
    rng: np.random.Generator,
    position: Tensor,
    types_at: Callable[[Tensor], Tensor],
    voxel_mm: float,
    name: str | None = None,
) -> Focal | None:
    """One of `FOCAL`, centred in the patch's brain; None if the patch has no brain."""
    healthy = types_at(position)
    if not (tissue := healthy >= FIRST_TISSUE).any():
        return None
    name = name or rng.choice(list(FOCAL), p=[entry[1] for entry in FOCAL.values()])
    grow, _, radii_mm, grown = FOCAL[name]
    site = _site(rng, position, tissue, radii_mm, voxel_mm)
    moved, origins = _make_room(site, position, grown * rng.uniform(0.2, 1), healthy, types_at)
    layers, tissue_map = grow(site, moved)
    mask = torch.stack([layer.opacity for layer in layers]).amax(dim=0) > 0.4
    return Focal(layers, mask, tissue_map, origins)


def draw_pool(
    rng: np.random.Generator,
    position: Tensor,
    types_at: Callable[[Tensor], Tensor],
    voxel_mm: float,
    place: Array,
) -> Focal | None:
    """No lesion: a wide stretch of a venous sinus near `place`, which pushes the brain aside."""
    healthy = types_at(position)
    around = (healthy >= TissueType.UNSURE) & (healthy <= TissueType.CSF)
    if not around.any():
        return None
    distance = torch.where(around, _length(position - as_tensor(place)), torch.inf)
    site = _site(rng, position, distance <= distance.min() + 2, POOL_RADII_MM, voxel_mm)
    moved, origins = _make_room(site, position, rng.uniform(0.8, 1), healthy, types_at)
    blood = (site.outside < 0) & (healthy >= TissueType.UNSURE)
    return Focal([], blood, torch.where(blood, TissueType.CSF, moved), origins)


def draw_plaques(
    rng: np.random.Generator, outline: Tensor, tissue_map: Tensor, voxel_mm: float
) -> tuple[Layer, Tensor]:
    """The plaques of `outline` that lie in white matter, and their mask.

    Outlines are drawn on FLAIR: in a T1w, only the cores of some are darker than cortex.
    """
    white = _is_white(tissue_map) | (tissue_map == TissueType.BRAINSTEM)
    outline = outline.float()
    core = blur(outline, 1.5 / voxel_mm)
    grain, strength = (smooth_noise(rng, len(tissue_map), mm / voxel_mm)[0] for mm in (9, 20))
    edge = (rng.uniform(1, 1.4) * blur(outline, rng.uniform(0.5, 0.9) / voxel_mm)).clamp(max=1)
    halo = blur(outline, rng.uniform(2, 4) / voxel_mm) * rng.uniform(0, 0.7)
    opacity = torch.maximum(edge * (0.9 + 0.15 * strength).clamp(0.6, 1), halo) * white
    wet = core * (1 + 0.4 * grain)
    t1w = rng.uniform(0.3, 0.85) + rng.uniform(0.2, 1.1) * wet
    t2w = rng.uniform(0.95, 1.35) + rng.uniform(0.1, 0.5) * wet
    return Layer(opacity, t1w, t2w), (outline > 0) & white
