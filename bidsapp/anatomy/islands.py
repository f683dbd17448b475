"""Labels in one piece each."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from bidsapp.anatomy.crossings import face_neighbours
from bidsapp.imaging.grids.volume import Array

# A piece with this share of its label's voxels is no stray: thick slices can cut a gyrus in two.
KEPT_SHARE = 0.25


def pieces_of(labels: Array, pairs: Array) -> Array:
    """Numbers the connected pieces of each label. `pairs` (2, N) are the neighbours."""
    alike = pairs[:, labels[pairs[0]] == labels[pairs[1]]]
    graph = coo_array((np.ones(alike.shape[1]), tuple(alike)), shape=(len(labels),) * 2)
    return np.asarray(connected_components(graph, directed=False)[1])


def absorb_islands(labels: Array, mask: Array) -> Array:
    """Give stray pieces to the labels around them. `labels` are the mask's voxels, in C order.

    A piece that is joined to no other keeps its label.
    """
    if not len(labels):
        return labels
    pairs = face_neighbours(mask)
    pieces = pieces_of(labels, pairs)
    sizes, totals = np.bincount(pieces)[pieces], np.bincount(labels)
    largest = np.zeros_like(totals)
    np.maximum.at(largest, labels, sizes)
    kept = sizes >= np.minimum(largest, KEPT_SHARE * totals)[labels]

    labels, pairs = labels.copy(), pairs[:, ~kept[pairs].all(axis=0)]
    sources, targets = np.concatenate([pairs, pairs[::-1]], axis=1)
    while (front := kept[sources] & ~kept[targets]).any():
        labels[targets[front]], kept[targets[front]] = labels[sources[front]], True
    return labels
