"""The lesions of white matter in a mask that a user supplied, which may hold any lesion."""

from dataclasses import replace

import numpy as np
import torch
from scipy import ndimage

from bidsapp.imaging.grids.morphology import erode
from bidsapp.imaging.grids.resample import as_tensor, resample
from bidsapp.imaging.grids.volume import Volume, bounding_box, voxels_of
from bidsapp.models.posterior import Posterior, members

WHITE, CORTEX, VENTRICLE = 2, 3, 4
# A plaque lies mostly in white matter, or in the ventricle that a dark one is taken for.
MIN_WHITE = 0.65
# It is flat or small: under this share of it lies this deep. A ball of 10 ml has more.
MAX_DEEP, DEEP_MM = 0.25, 5.0
# Among plaques, a piece under this size is one too, though it lie against the cortex.
SMALL_MM3 = 500.0


def plaques_in(lesion: Volume | None, posterior: Posterior) -> Volume | None:
    """The pieces that are no tumour, infarct or cavity; None if the model knows no lesions."""
    if lesion is None or posterior.lesions is None or not lesion.data.any():
        return None
    box = bounding_box(lesion.data, 1)
    part = lesion.crop(box)
    pieces, count = ndimage.label(part.data)
    points, numbers = as_tensor(part.grid.to_world(voxels_of(part.data))), pieces[part.data]
    sizes = np.bincount(numbers, minlength=count + 1)
    white = [VENTRICLE, *(s.code for s in posterior.classes if s.tissue == "WM")]
    in_white, in_other, deep = (
        np.bincount(numbers, values, count + 1) / sizes.clip(1)
        for values in (
            (posterior.at(points) @ members(posterior.classes, [white]))[:, 0].numpy(),
            posterior.lesions_at(points)[:, 1].numpy(),
            erode(part.data, part.grid.zooms, DEEP_MM)[part.data],
        )
    )
    is_plaque = (in_white > MIN_WHITE) & (in_other < 0.5) & (deep < MAX_DEEP)
    if 2 * sizes[is_plaque].sum() > sizes.sum():
        is_plaque |= (sizes > 0) & (sizes * part.grid.voxel_mm3 < SMALL_MM3)
    plaques = np.zeros(lesion.data.shape, bool)
    plaques[box] = is_plaque[pieces]
    return lesion.like(plaques) if is_plaque.any() else None


def fill_plaques(posterior: Posterior, plaques: Volume) -> Posterior:
    """There, what was taken for cortex or ventricle is white matter, and no other lesion."""
    assert posterior.lesions is not None
    shares = resample(plaques, posterior.grid).data
    inside = (shares > 0) & (posterior.rows.data > 0)
    rows, share = torch.from_numpy(posterior.rows.data[inside]), torch.from_numpy(shares[inside])
    table, lesions = posterior.table.clone(), posterior.lesions.clone()
    columns = {structure.code: n for n, structure in enumerate(posterior.classes, start=1)}
    for code in (CORTEX, VENTRICLE):
        moved = share * table[rows, columns[code]]
        table[rows, columns[code]] -= moved
        table[rows, columns[WHITE]] += moved
    lesions[rows, 1] *= 1 - share
    return replace(posterior, table=table, lesions=lesions)
