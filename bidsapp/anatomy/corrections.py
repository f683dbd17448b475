"""A user's labels and brain mask, merged into the probabilities that every number rests on."""

from dataclasses import replace

import numpy as np
import torch
from torch.nn import functional

from bidsapp.anatomy.segmentation import STEPS, Segmentation, tissues_of
from bidsapp.imaging.grids.interpolation import corner_weights
from bidsapp.imaging.grids.resample import as_tensor, resample, transform_points
from bidsapp.imaging.grids.volume import Array, Volume, voxels_of
from bidsapp.labels import OTHER_CSF, TISSUE_CODES, TISSUES
from bidsapp.models.posterior import POINTS_AT_ONCE, Posterior
from bidsapp.threads import in_parts

# Where one part in this many of a voxel was changed, the labels alone decide. With less, the
# network would draw the new border back towards the old one.
REACH = 4


def in_mask(labels: Volume, mask: Array) -> Volume:
    """Cut to the mask, in which whatever has no label is CSF."""
    return labels.like(np.where(labels.data > 0, labels.data, np.int16(OTHER_CSF)) * mask)


def relabel(own: Segmentation, labels: Volume) -> Segmentation:
    """Exactly `labels`, on the same grid. A voxel whose tissue they change is certain of it."""
    inside = labels.data > 0
    steps = np.stack([own.filled(column).data[inside] for column in own.tissue_steps.T], axis=1)
    codes = labels.data[inside].astype(own.structure_codes.dtype)
    tissues = tissues_of(codes)
    changed = tissues != own.tissues.data[inside]
    steps[changed] = STEPS * np.eye(len(TISSUES), dtype=steps.dtype)[tissues[changed] - 1]
    return Segmentation(labels.like(inside), codes, steps)


def _with_rows_for(posterior: Posterior, voxels: Array) -> Posterior:
    """A copy that has a row for each voxel of a mask, also where the network was not asked."""
    rows, count = posterior.rows.data.copy(), len(posterior.table)
    added = int((new := voxels & (rows == 0)).sum())
    rows[new] = np.arange(count, count + added)
    table = torch.cat([posterior.table, posterior.table[:1].expand(added, -1)])
    lesions = posterior.lesions
    lesions = None if lesions is None else functional.pad(lesions, (0, 0, 0, added))
    return replace(posterior, rows=posterior.rows.like(rows), table=table, lesions=lesions)


def _certainties(posterior: Posterior) -> torch.Tensor:
    """For each code, the row of a voxel that surely has it. The side of a sideless one is 0."""
    rows = torch.zeros(len(TISSUE_CODES), posterior.table.shape[1])
    rows[0, 0] = 1
    for column, structure in enumerate(posterior.classes, start=1):
        rows[[*structure.codes], column] = 1
        rows[[*structure.codes[1:]], -1] = 1
    return rows


def merge_labels(posterior: Posterior, labels: Volume, changed: Volume) -> Posterior:
    """Where `labels` were changed, they replace the probabilities, up to and with their border."""
    weights = (REACH * resample(changed, posterior.grid).data).clip(0, 1)
    posterior = _with_rows_for(posterior, touched := weights > 0)
    voxels, weight = as_tensor(voxels_of(touched)), torch.from_numpy(weights[touched])
    rows, table = torch.from_numpy(posterior.rows.data[touched]), posterior.table
    to_labels = np.linalg.inv(labels.affine) @ posterior.grid.affine
    codes, certain = torch.from_numpy(labels.data.astype(np.int32).ravel()), _certainties(posterior)
    sideless = torch.tensor([True, *(s.right_code is None for s in posterior.classes)])

    def merge(part: slice) -> None:
        indices = transform_points(to_labels, voxels[part])
        corners, shares = corner_weights(indices, labels.data.shape)
        found = codes[corners.view(-1, 8)]
        new = functional.embedding_bag(found, certain, per_sample_weights=shares, mode="sum")
        old = table[rows[part]]
        new[:, 0] += 1 - new[:, :-1].sum(dim=1)
        # What has no side takes that of the labels beside it, or else keeps the network's.
        sided = new[:, :-1][:, ~sideless].sum(dim=1)
        new[:, -1] = torch.where(sided > 1e-3, new[:, -1] / sided, old[:, -1])
        table[rows[part]] = old.lerp(new.clamp(0, 1), weight[part, None])

    in_parts(merge, len(rows), POINTS_AT_ONCE)
    return posterior


def confine(posterior: Posterior, mask: Volume) -> Posterior:
    """Brain outside the mask becomes fluid, so that the skull's cavity keeps its size."""
    shares = resample(mask, posterior.grid).data
    outside = (shares < 1) & (posterior.rows.data > 0)
    rows, room = torch.from_numpy(posterior.rows.data[outside]), torch.from_numpy(shares[outside])
    fluid = 1 + [structure.code for structure in posterior.classes].index(OTHER_CSF)
    table = posterior.table.clone()
    brain = table[rows]
    brain[:, [0, fluid, -1]] = 0
    brain *= (1 - room / brain.sum(dim=1).clamp(min=1e-6)).clamp(min=0)[:, None]
    table[rows] -= brain
    table[rows, fluid] += brain.sum(dim=1)
    return replace(posterior, table=table)
