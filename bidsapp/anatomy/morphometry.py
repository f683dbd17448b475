"""The rows of a scan's table of parcels."""

from collections.abc import Collection, Iterable, Sequence

import numpy as np

from bidsapp.anatomy.cortex import NO_PARCEL, Hemisphere
from bidsapp.anatomy.parcel_table import INDICES, Morph
from bidsapp.imaging.grids.morphology import dilate
from bidsapp.imaging.grids.volume import Volume, bounding_box
from bidsapp.labels import PARCEL_LABELS, PARCELS, SIDES
from bidsapp.threads import side_by_side

# A hemisphere's mean leaves out the parcels that have none, up to this share of its surface.
MAX_LEFT_OUT = 0.1
# A parcel has a lesion if this much of it lies this near to one.
LESION_MM3, LESION_MARGIN_MM = 50.0, 2.0


def parcels_with_lesions(dseg: Volume, lesions: Iterable[Volume]) -> list[str]:
    """The names of the parcels that any of the masks touches. All are on one grid."""
    masks = [lesion.data > 0 for lesion in lesions if lesion.data.any()]
    if not masks:
        return []
    lesion, zooms = np.logical_or.reduce(masks), dseg.grid.zooms
    box = bounding_box(lesion, LESION_MARGIN_MM / zooms)
    near = dseg.data[box][dilate(lesion[box], zooms, LESION_MARGIN_MM)]
    codes, counts = np.unique(near, return_counts=True)
    touched = codes[counts * dseg.grid.voxel_mm3 >= LESION_MM3]
    return [label.name for label in PARCEL_LABELS if label.code in touched]


def table_row(volume: float, area: float, total: float, count: float) -> Morph:
    """The thickness is a `total` over a `count`."""
    return Morph(
        volume_mm3=round(float(volume), 1),
        thickness_mm=round(float(total / count), 3) if volume and count else None,
        area_mm2=round(float(area), 1),
    )


def tabulate(
    hemispheres: Sequence[Hemisphere], dseg: Volume, untrusted: Collection[str]
) -> dict[str, Morph]:
    """Volumes count the voxels of `dseg`. The parcels named in `untrusted` get no thickness."""
    voxels = np.bincount(dseg.data[dseg.data > 0], minlength=max(INDICES.values()) + 1)
    volumes, rows = voxels * dseg.grid.voxel_mm3, {}
    sums = dict.fromkeys(SIDES, np.zeros((3, len(PARCELS))))
    found = side_by_side(lambda one: one.parcels_in(dseg), hemispheres)
    for one, parcels in zip(hemispheres, found, strict=True):
        ribbon = one.ribbon
        weights = ribbon.areas_mm2, ribbon.thickness_mm, None
        sums[one.side] = np.stack([np.bincount(parcels, w, NO_PARCEL)[:NO_PARCEL] for w in weights])
    for side, (areas, totals, counts) in sums.items():
        codes = [label.code for label in side.parcels]
        trusted = np.array([label.name not in untrusted for label in side.parcels])
        for label, *values in zip(side.parcels, areas, totals, counts * trusted, strict=True):
            rows[label.name] = table_row(volumes[label.code], *values)
        enough = areas[~trusted].sum() <= MAX_LEFT_OUT * areas.sum()
        volume = volumes[[side.cortex, *codes]].sum()
        rows[side.whole] = table_row(
            volume, areas.sum(), totals @ trusted, enough * counts @ trusted
        )
    return {name: rows[name] for name in INDICES}
