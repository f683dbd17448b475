"""Where an image is not what its labels would give."""

import numpy as np

from bidsapp.anatomy.signs.painting import WHITE, Painting
from bidsapp.imaging.grids.filters import blur
from bidsapp.imaging.grids.morphology import erode
from bidsapp.imaging.grids.resample import as_tensor, resample
from bidsapp.imaging.grids.volume import Array, Volume
from bidsapp.imaging.intensity.quality import MAD_TO_SIGMA

# Sigmas: of what is left of a bias field, of a place, and of the grain of noise.
DRIFT_MM, PLACE_MM, GRAIN_MM = 8.0, 5.0, 1.2
MAP_MM = 2.0
# The worst place is this share of the brain's tissue, which is about 10 ml.
WORST = 0.01


def _mean_around(values: Array, weights: Array, zooms: Array, sigma_mm: float) -> Array:
    """`values` are already weighted."""
    sums, counts = (blur(as_tensor(one), sigma_mm / zooms) for one in (values, weights))
    return np.asarray((sums / (counts + 1e-3)).numpy())


def _spread(values: Array) -> float | None:
    some = values[::3]
    return MAD_TO_SIGMA * float(np.median(np.abs(some - np.median(some)))) if len(some) else None


def _texture(painting: Painting, residual: Array) -> dict[str, float | None]:
    """Deep in white matter, where the labels cannot follow it. Heavy noise passes for a lesion."""
    zooms = painting.grid.zooms
    deep = erode(np.isin(painting.structures, WHITE), zooms, 1.5)
    smooth = _mean_around(residual * deep, deep, zooms, GRAIN_MM)[deep]
    healthy = ~painting.lesion[deep]
    return {"noise": _spread(residual[deep] - smooth), "mottle": _spread(smooth[healthy])}


def measure_misfit(painting: Painting) -> tuple[dict[str, float | None], Volume]:
    """The measures, and a map of the residual's size over its median."""
    grid, residual = painting.grid, painting.image - painting.painted
    coarse = grid.at_resolution(np.maximum(grid.zooms, MAP_MM))

    def coarsened(values: Array) -> Array:
        return resample(Volume(values * painting.tissue, grid.affine), coarse).data

    weights = coarsened(np.ones((), np.float32))
    drift = _mean_around(coarsened(residual), weights, coarse.zooms, DRIFT_MM)
    residual -= resample(Volume(drift, coarse.affine), grid).data
    sizes = _mean_around(coarsened(np.abs(residual)), weights, coarse.zooms, PLACE_MM)
    inside = weights > 0.5
    usual, worst = np.quantile(sizes[inside], [0.5, 1 - WORST]) if inside.any() else (0, 0)
    measures = {"local_residual": float(worst / usual) if usual else None}
    measures |= _texture(painting, residual)
    return measures, Volume(sizes * inside / (usual or 1), coarse.affine)
