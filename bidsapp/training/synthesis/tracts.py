"""The large tracts, which mature first in an infant and stay a little wetter in an adult."""

from collections.abc import Mapping
from itertools import pairwise

import torch
from torch import Tensor
from torch.nn import functional

# Radius in mm, and course in the right half of MNI space.
TRACTS = {
    "posterior limb": (6.0, ((14, -18, -10), (22, -16, 8), (25, -20, 24))),
    "corona radiata": (11.0, ((25, -20, 24), (27, -24, 44), (24, -27, 64))),
    "optic radiation": (6.0, ((29, -28, 0), (34, -52, 3), (28, -72, 3), (15, -90, 2))),
    "splenium": (8.0, ((20, -48, 17), (0, -38, 16), (0, -15, 26))),
    "genu": (7.0, ((0, -15, 26), (0, 14, 21), (0, 26, 6), (15, 32, 6))),
    "anterior limb": (5.0, ((14, 0, 7), (21, 18, 6))),
    "terminal zone": (12.0, ((30, -62, 16), (27, -48, 29), (24, 5, 30))),
}


def along_tracts(position: Tensor, peaks: Mapping[str, float]) -> Tensor:
    """At each position (3, X, Y, Z), the highest of those tracts' values, which fade outwards."""
    points = position[:, ::2, ::2, ::2].movedim(0, -1).clone()
    points[..., 0].abs_()
    values = torch.zeros(points.shape[:-1])
    for name, peak in peaks.items():
        radius, course = TRACTS[name]
        for start, end in pairwise(torch.tensor(course).float()):
            offsets, step = points - start, end - start
            along = (offsets @ step / (step @ step)).clamp(0, 1)
            squared = (offsets - along[..., None] * step).square().sum(dim=-1)
            values = torch.maximum(values, peak * torch.exp(-(squared / radius**2).clamp(max=20)))
    return functional.interpolate(values[None, None], position.shape[1:], mode="trilinear")[0, 0]
