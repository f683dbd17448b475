"""Giving a mask the topology of a ball, by the cheapest cuts and fills.

A voxel is simple if adding it to a set changes neither the set's topology nor that of the rest
(Bertrand 1994, Pattern Recognition Letters 15, 1003). So a ball that grows by simple voxels stays a
ball. Grown inside the mask, surest voxels first, it stops short at the weakest place of each
handle, which cuts it. The outside, grown likewise, stops short in each hole, which fills it
(Kriegeskorte and Goebel 2001, NeuroImage 14, 329). Each defect then gets the cheaper of the two.

The mask is 18-connected and the outside 6-connected, as in `cubes.py`.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from bidsapp.imaging.grids.filters import blur
from bidsapp.imaging.grids.morphology import fill_holes
from bidsapp.imaging.grids.resample import as_tensor
from bidsapp.imaging.grids.volume import Array
from bidsapp.surfaces.compiled import compiled, inner

RANKS, END = 256, -1
# The 27 voxels of a neighbourhood are the bits of one number.
_OFFSETS = np.indices((3, 3, 3)).reshape(3, -1).T - 1


def _bits(chosen: Array) -> int:
    return int(chosen @ 2 ** np.arange(27))


_STEPS = np.abs(_OFFSETS).sum(axis=1)
SIX, EIGHTEEN, ALL = (_bits((_STEPS > 0) & (most >= _STEPS)) for most in (1, 2, 3))
_NOT_LOW, _NOT_HIGH = (tuple(_bits(axis != end) for axis in _OFFSETS.T) for end in (-1, 1))


@dataclass(frozen=True)
class Ball:
    mask: Array
    #: The number of places that were cut or filled, and of the voxels that this changed.
    defects: int
    changed: int


@inner
def _along(bits: int, axis: int) -> int:
    shift = (9, 3, 1)[axis]
    return bits | (bits & _NOT_HIGH[axis]) << shift | (bits & _NOT_LOW[axis]) >> shift


@inner
def _widened(bits: int, by_edges: bool) -> int:
    x, y, z = _along(bits, 0), _along(bits, 1), _along(bits, 2)
    return _along(x, 1) | _along(y, 2) | _along(z, 0) if by_edges else x | y | z


@inner
def _is_one_piece(bits: int, by_edges: bool) -> bool:
    """Whether Bertrand's topological number of these neighbours is 1."""
    near = _widened(bits & (EIGHTEEN if by_edges else SIX), by_edges) & bits
    if not by_edges:
        near = _widened(near, by_edges) & bits
    piece, before = near & -near, 0
    while piece != before:
        piece, before = _widened(piece, by_edges) & near, piece
    return piece == near and near != 0


@inner
def _enqueue(queues: Array, following: Array, rank: int, voxel: int | np.uint32) -> None:
    """`queues` holds the first and the last voxel of each rank, and `following` links them."""
    if queues[rank, 0] == END:
        queues[rank, 0] = voxel
    else:
        following[queues[rank, 1]] = voxel
    queues[rank, 1], following[voxel] = voxel, END


@compiled
def _flip_simple(mask: Array, allowed: Array, ranks: Array, offsets: Array, to: bool) -> None:
    """Set the allowed voxels of a flat mask to `to` where they are simple, high ranks first."""
    queues, following = np.full((RANKS, 2), END, np.int32), np.empty(len(mask), np.int32)
    idle, top = np.zeros(len(mask), np.bool_), RANKS - 1
    for start in range(len(mask)):
        if allowed[start] and mask[start] != to:
            touches = False
            for n in range(27):
                touches |= mask[np.uint32(start + offsets[n])] == to
            idle[start] = not touches
            if touches:
                _enqueue(queues, following, ranks[start], start)
    while top >= 0:
        voxel = queues[top, 0]
        if voxel == END:
            top -= 1
            continue
        queues[top, 0], inside = following[voxel], 0
        for n in range(27):
            inside |= int(mask[np.uint32(voxel + offsets[n])]) << n
        if not (_is_one_piece(inside & ALL, True) and _is_one_piece(~inside & ALL, False)):
            idle[voxel] = True
            continue
        mask[voxel] = to
        for n in range(27):
            other = np.uint32(voxel + offsets[n])
            if idle[other]:
                idle[other], top = False, max(top, ranks[other])
                _enqueue(queues, following, ranks[other], other)


def _flipped(mask: Array, allowed: Array, ranks: Array, to: bool) -> Array:
    flat, offsets = mask.flatten(), _OFFSETS @ np.array(ranks.strides)
    _flip_simple(flat, allowed.ravel(), (ranks if to else ~ranks).ravel(), offsets, to)
    return flat.reshape(mask.shape)


def _hull(mask: Array) -> Array:
    """Each line along the first axis, filled to the middle plane. That is always a ball."""
    mask = mask.copy()
    mask[len(mask) // 2, 1:-1, 1:-1] = True
    forth, back = (np.logical_or.accumulate(one) for one in (mask, mask[::-1]))
    return np.asarray(forth & back[::-1])


def make_ball(shares: Array) -> Ball:
    """From the largest piece in which `shares` are over one half, which must exist.

    The outermost voxels of the array stay outside.
    """
    box = np.pad(np.ones(np.subtract(shares.shape, 2), bool), 1)
    pieces, _ = ndimage.label(box & (shares > 0.5), ndimage.generate_binary_structure(3, 2))
    wanted = fill_holes(pieces == np.bincount(pieces[pieces > 0]).argmax())
    # Blurred, so that of two sure places the thinner one is cut.
    sureness = (shares + blur(as_tensor(shares), 1.0).numpy()) / 2
    ranks = np.ascontiguousarray((RANKS - 1) * sureness.clip(0, 1), np.uint8)

    seed = np.zeros(shares.shape, bool)
    seed.flat[((ranks + np.int16(1)) * wanted).argmax()] = True
    cut = _flipped(seed, wanted, ranks, True)
    filled = _flipped(_hull(box & (wanted | (ranks > 0))), ~wanted, ranks, False)

    places, _ = ndimage.label(filled & ~cut, np.ones((3, 3, 3)))
    doubted = np.flatnonzero(places)
    costs = np.abs(shares.take(doubted) - 0.5) + 0.05
    savings = np.bincount(places.take(doubted), np.where(wanted.take(doubted), costs, -costs), 1)
    ball = _flipped(cut, (savings > 0)[places], ranks, True)
    # A fill may have made others needless, or stalled.
    ball = _flipped(_flipped(ball, wanted, ranks, True), ~wanted, ranks, False)
    changed = (ball != wanted).take(doubted)
    return Ball(ball, len(np.unique(places.take(doubted)[changed])), int(changed.sum()))
