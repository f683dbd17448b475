"""The affine from MNI space to a scan, found from the stripper's regions."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from bidsapp.imaging.grids.resample import as_tensor
from bidsapp.imaging.grids.volume import Array, Grid, Volume
from bidsapp.imaging.registration.affine import coarsen, refine, rotation_part
from bidsapp.imaging.registration.lesion import touched
from bidsapp.imaging.registration.mni import align_to_mni, template_without
from bidsapp.imaging.registration.regions import Regions

# Tissue over this much of the field of view's faces means that the brain goes on beyond them.
CUT_MM2 = 1500.0


@dataclass(frozen=True)
class Alignment:
    #: Takes points of MNI space to the scan's world.
    affine: Array
    measures: dict[str, float]
    #: Whether the brain goes on beyond the field of view.
    is_cut: bool

    @property
    def correlation(self) -> float:
        return self.measures["affine_correlation"]


def _inside(grid: Grid, points: Array, margin: float = 0.0) -> Array:
    indices = (points - grid.affine[:3, 3]) @ np.linalg.inv(grid.affine[:3, :3]).T
    edge = margin / grid.zooms - 0.5
    return np.asarray(((indices > edge) & (indices < np.array(grid.shape) - 1 - edge)).all(axis=1))


def _cut_area(regions: Regions, field_of_view: Grid) -> float:
    tissue = regions.tissue
    points = tissue.grid.to_world(np.argwhere(tissue.data > 0.5))
    at_faces = _inside(field_of_view, points) & ~_inside(field_of_view, points, 4.0)
    return float(at_faces.sum() * tissue.grid.voxel_mm3 / 4.0)


def align_regions(
    regions: Regions,
    field_of_view: Grid,
    lesion: Volume | None = None,
    absent: Volume | None = None,
) -> Alignment:
    """`absent` is the part of MNI space that was stripped off the scan."""
    pseudo_t1w = regions.pseudo_t1w
    affine, score = align_to_mni(pseudo_t1w, absent)
    template = coarsen(template_without(absent), 4.0, 0.5)
    points = template.grid.to_world(np.argwhere(np.ones_like(template.data)))
    values = template.data.ravel()
    cut = _cut_area(regions, field_of_view) > CUT_MM2
    if cut or lesion is not None:
        # The first fit squeezed the template into what is there: fit only what could be seen.
        smooth = coarsen(pseudo_t1w, 2.0, 1.2)
        for _ in range(4):
            seen = _inside(field_of_view.moved(np.linalg.inv(affine)), points, 5.0) | (not cut)
            if lesion is not None:
                seen &= ~touched(lesion, template.grid.moved(affine)).ravel()
            if seen.any():
                pairs = as_tensor(points[seen]), as_tensor(values[seen])
                affine, score = refine(*pairs, smooth, affine)

    brain = points[values > 0.4 * values.max()]
    stretches = np.linalg.svd(affine[:3, :3], compute_uv=False)
    seen = _inside(field_of_view.moved(np.linalg.inv(affine)), brain)
    return Alignment(
        affine,
        {
            "affine_correlation": score,
            "affine_stretch": float(stretches[0] / stretches[-1]),
            "tilt_deg": float(np.degrees(Rotation.from_matrix(rotation_part(affine)).magnitude())),
            "brain_cut_off": float(1 - seen.mean()),
        },
        cut,
    )
