"""From the probabilities in MNI space to a mask and labels on any grid."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from itertools import product

import numpy as np
import torch
from torch import Tensor

from bidsapp.imaging.grids.filters import blur
from bidsapp.imaging.grids.morphology import dilate, erode, fill_holes, largest_component
from bidsapp.imaging.grids.resample import as_tensor, resample, transform_points
from bidsapp.imaging.grids.volume import Array, Grid, Volume, bounding_box, voxels_of
from bidsapp.labels import OTHER_CSF, TISSUE_CODES, TISSUES
from bidsapp.models.posterior import POINTS_AT_ONCE, Posterior
from bidsapp.threads import in_parts

# The mask bridges sulci up to twice CLOSING_MM wide, and has a rim of CSF.
CLOSING_MM = 4.0
RIM_MM = 2.0
# Probabilities are whole multiples of 1 / STEPS: they sum to exactly 1, and compress well.
STEPS = 256


@dataclass(frozen=True)
class Segmentation:
    """Labels, and the tissues' probabilities in 1 / STEPS, for the voxels of `mask` in C order."""

    mask: Volume
    structure_codes: Array
    tissue_steps: Array

    def filled(self, values: Array) -> Volume:
        data = np.zeros(self.mask.data.shape, values.dtype)
        data[self.mask.data] = values
        return self.mask.like(data)

    @property
    def structures(self) -> Volume:
        return self.filled(self.structure_codes)

    @property
    def tissue_codes(self) -> Array:
        a, b, c = self.tissue_steps.T  # as argmax, which is slow for such short rows
        return np.where(c > np.maximum(a, b), np.uint8(3), (b > a).view(np.uint8) + 1)

    @property
    def tissues(self) -> Volume:
        return self.filled(self.tissue_codes)

    def probability(self, tissue: str) -> Volume:
        column = [label.name for label in TISSUES.values()].index(tissue)
        return self.filled(self.tissue_steps[:, column] / np.float32(STEPS))


def tissues_of(structures: Array) -> Array:
    """From the codes of the shipped models' structures to those of their tissues."""
    return np.asarray(np.frombuffer(TISSUE_CODES, np.uint8)[structures])


def is_grey_or_white(structures: Array) -> Array:
    return np.isin(tissues_of(structures), (TISSUES["GM"].code, TISSUES["WM"].code))


def cavity(posterior: Posterior) -> Volume:
    """All that lies inside the skull, on the model's grid."""
    inside = (posterior.table[:, 0] < 0.5).numpy()[posterior.rows.data]
    return posterior.rows.like(fill_holes(largest_component(inside)))


def brain_mask(posterior: Posterior, grid: Grid, within: Volume | None = None) -> Volume:
    """The brain's tissue and ventricles, with the sulci closed and a rim around them.

    The rim reaches into the skull, unless it is to stay `within` the `cavity`.
    """
    weights = np.array([[structure.code != OTHER_CSF] for structure in posterior.classes])
    zooms = posterior.grid.zooms
    core = largest_component(posterior.weighted(weights)[0].numpy() > 0.5)
    closed = erode(fill_holes(dilate(core, zooms, CLOSING_MM + RIM_MM)), zooms, CLOSING_MM)
    shares = blur(as_tensor(closed), 1.0).numpy()
    smooth = posterior.rows.like(shares if within is None else np.minimum(shares, within.data))
    mask = np.zeros(grid.shape, bool)
    if closed.any():
        smooth = smooth.crop(bounding_box(closed, 3))
        indices = transform_points(np.linalg.inv(grid.affine), as_tensor(smooth.grid.corners))
        low = np.clip(indices.amin(0).floor().int().numpy(), 0, np.array(grid.shape) - 1)
        high = np.clip(indices.amax(0).ceil().int().numpy() + 1, low + 1, grid.shape)
        box = tuple(slice(a, b) for a, b in zip(low.tolist(), high.tolist(), strict=True))
        mask[box] = resample(smooth, grid.crop(box)).data > 0.5
    return Volume(mask, grid.affine)


def _footprint(grid: Grid) -> Tensor:
    """Offsets in voxels at which a voxel is sampled: several along axes that are thick."""
    counts = np.maximum(np.floor(grid.zooms / 1.5 + 0.75), 1)
    return as_tensor(np.array(list(product(*((np.arange(n) + 0.5) / n - 0.5 for n in counts)))))


def _in_steps(shares: Tensor) -> Tensor:
    """Columns as whole numbers that sum to STEPS."""
    running = shares.cumsum(dim=0)
    running = (STEPS * running / running[-1]).round()
    steps = running.diff(dim=0, prepend=torch.zeros_like(running[:1]))
    # Rounding makes ties, which would all go to the first tissue: give the likelier one a step.
    (close,) = torch.where(steps.amax(dim=0) <= STEPS / 2)
    steps[steps[:, close].argmax(dim=0), close] -= 1
    steps[shares[:, close].argmax(dim=0), close] += 1
    return steps


def label_voxels(
    posterior: Posterior, mask: Volume, to_scan: Callable[[Tensor], Tensor] = lambda points: points
) -> Segmentation:
    """Give each voxel of the mask its likeliest tissue, then the likeliest structure in it.

    Whatever the network calls background inside the mask counts as CSF. A lab's own labels are
    simply the likeliest class, and keep their background.
    """
    classes = posterior.classes
    background = 0 if posterior.custom else OTHER_CSF
    codes = torch.tensor([[background] * 2, *([s.code, s.right_code or s.code] for s in classes)])
    tissue_of = ["CSF", *(structure.tissue or "CSF" for structure in classes)]
    members = torch.tensor([[float(name == tissue) for tissue in TISSUES] for name in tissue_of])
    offsets = _footprint(mask.grid)

    voxels = torch.from_numpy(voxels_of(mask.data))
    structures = torch.empty(len(voxels), dtype=torch.int16 if codes.max() < 2**15 else torch.int32)
    steps = torch.empty(len(voxels), len(TISSUES), dtype=torch.int16)

    def fill(rows: slice) -> None:
        samples = (to_scan(transform_points(mask.affine, voxels[rows] + o)) for o in offsets)
        values = reduce(Tensor.add_, map(posterior.at, samples))
        probabilities, right = values[:, :-1], values[:, -1] > len(offsets) / 2
        steps[rows] = _in_steps(members.T @ probabilities.T).T
        # NumPy's argmax of short rows is the quicker one.
        scores = probabilities.numpy()
        if not posterior.custom:
            scores = (scores + 1) * members.numpy().T.take(
                steps[rows].numpy().argmax(axis=1), axis=0
            )
        structures[rows] = codes[scores.argmax(axis=1), right.long()]

    in_parts(fill, len(voxels), POINTS_AT_ONCE)
    return Segmentation(mask, structures.numpy(), steps.numpy())
