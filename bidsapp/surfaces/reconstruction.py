"""One hemisphere's surfaces, stage by stage."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import binary_dilation

from bidsapp.anatomy.cortex import NO_PARCEL
from bidsapp.anatomy.thickness import Ribbon
from bidsapp.imaging.grids.volume import Array
from bidsapp.labels import Side
from bidsapp.surfaces.fields import Fields, sample
from bidsapp.surfaces.fsaverage import fsaverage
from bidsapp.surfaces.hemisphere import DENSITIES, Meshes
from bidsapp.surfaces.icosphere import icosphere
from bidsapp.surfaces.inflation import curvature, inflate
from bidsapp.surfaces.labelling import label_vertices, match_table
from bidsapp.surfaces.mesh import rounded
from bidsapp.surfaces.pial import pial_surface
from bidsapp.surfaces.registration import register, turn_upright
from bidsapp.surfaces.resampling import Resampler
from bidsapp.surfaces.soundness import check_closed, check_unfolded
from bidsapp.surfaces.sphere import lay_on_sphere
from bidsapp.surfaces.topology import make_ball
from bidsapp.surfaces.white import white_surface


def _missed(ribbon: Ribbon, fields: Fields, ball: Array) -> float:
    """The share of the ribbon whose white matter was cut off. It may lie a voxel beside that."""
    return float((sample(binary_dilation(ball), fields.to_voxels(ribbon.points)) < 0.5).mean())


def _thickness_on(resampler: Resampler, thickness: Array, areas: Array) -> Array:
    """0 where most of the vertices around have none."""
    return np.asarray(
        resampler.mean(thickness, areas * (thickness > 0))
        * (resampler.mean(thickness > 0, areas) > 0.5)
    )


def reconstruct_side(
    side: Side,
    fields: Fields,
    ribbon: Ribbon,
    ribbon_parcels: Array,
    parcel_means: Array,
    mni_to_scan: Array,
    densities: Sequence[str],
) -> Meshes:
    """`parcel_means` are the table's thickness. fsaverage at 10k is always among the densities."""
    ball = make_ball(fields.white)
    white = check_closed(side, white_surface(fields, ball.mask))
    parcels, rough_thickness = label_vertices(white, ribbon, ribbon_parcels)
    thickness = match_table(rough_thickness, parcels, parcel_means, white)
    pial = pial_surface(fields, white, ball.mask, parcels != NO_PARCEL)

    (inflated, sulc), curv, average = inflate(white), curvature(white), fsaverage(side)
    in_mni = white.moved(np.linalg.inv(mni_to_scan)).points
    sphere = check_unfolded(side, turn_upright(lay_on_sphere(white), in_mni, average))
    registered = check_unfolded(side, register(sphere, white, sulc, curv, average))

    resamplers = {
        d: Resampler(registered, icosphere(DENSITIES[d]))
        for d in dict.fromkeys(["10k", *densities])
    }
    areas = white.vertex_areas
    average_sulc = resamplers["10k"].mean(sulc, areas)
    return Meshes(
        side,
        white=white,
        pial=pial,
        inflated=white.like(rounded(inflated.points)),
        sphere=sphere,
        registered=registered,
        thickness_mm=rounded(thickness),
        sulc=rounded(sulc),
        curv=curv,
        parcels=parcels.astype(np.uint8),
        average_thickness={
            d: _thickness_on(one, thickness, areas) for d, one in resamplers.items()
        },
        average_sulc=average_sulc,
        defects=ball.defects,
        missed=_missed(ribbon, fields, ball.mask),
        likeness=float(
            np.corrcoef(average_sulc[average.cortex], average.sulc[average.cortex])[0, 1]
        ),
    )
