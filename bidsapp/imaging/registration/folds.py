"""Finding and removing the folds of a displacement field (3, X, Y, Z), in voxels."""

import torch
from torch import Tensor

from bidsapp.threads import side_by_side

MOST_SMOOTHINGS = 200
# How far a voxel moves towards its neighbours' mean. More would flatten what does not fold.
SMOOTHING = 0.4
VOXELS_AT_ONCE = 2**15


def jacobian(field: Tensor, voxel_mm: float) -> Tensor:
    """The determinant of x + field(x), by central differences; 0 or less is a fold."""
    (a, b, c), (d, e, f), (g, h, i) = (torch.gradient(part, spacing=voxel_mm) for part in field)
    a, e, i = a + 1, e + 1, i + 1
    return a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)


def _steps(like: Tensor) -> Tensor:
    """To a voxel itself, and forth and back along each axis, in a flattened array: (7, 1)."""
    steps = [0, *(sign * stride for stride in like.stride()[-3:] for sign in (1, -1))]
    return torch.tensor(steps)[:, None].to(like.device)


def _with_neighbours(places: Tensor, inner: Tensor) -> Tensor:
    """Flat places and the six beside each, as far as they are `inner` (X, Y, Z)."""
    found = (places + _steps(inner)).unique()
    return found[inner.view(-1)[found]]


def _around(field: Tensor, places: Tensor) -> Tensor:
    """The field at the `_steps` from these flat places: (3, 7, N)."""
    return field.flatten(1).index_select(1, (places + _steps(field)).view(-1)).unflatten(1, (7, -1))


def _least_jacobian(field: Tensor, places: Tensor) -> Tensor:
    """The least over the eight cells at each place: one can fold while their mean does not."""
    values = _around(field, places)
    edges = values[:, 1:] - values[:, :1]
    edges[:, 1::2] *= -1
    for axis in range(3):
        edges[axis, 2 * axis : 2 * axis + 2] += 1
    x, y, z = edges[:, :2, None, None], edges[:, 2:4, None], edges[:, None, 4:]
    a, b, c = (x[i] * (y[i - 2] * z[i - 1] - y[i - 1] * z[i - 2]) for i in range(3))
    return a.add_(b).add_(c).flatten(0, 2).amin(dim=0)


def unfold(field: Tensor, least: float) -> Tensor:
    """Smooth the field around every place whose Jacobian is under `least`, until none is."""
    field = field.clone(memory_format=torch.contiguous_format)
    inner = torch.zeros(field.shape[1:], dtype=torch.bool).to(field.device)
    inner[1:-1, 1:-1, 1:-1] = True
    places = inner.view(-1).nonzero()[:, 0]

    def squeezed(part: Tensor) -> Tensor:
        return part[_least_jacobian(field, part) < least] if len(part) else part

    for _ in range(MOST_SMOOTHINGS):
        if not len(found := torch.cat(side_by_side(squeezed, places.split(VOXELS_AT_ONCE)))):
            break
        smoothed = _with_neighbours(found, inner)
        values = _around(field, smoothed)
        values = torch.lerp(values[:, 0], values.mean(dim=1), SMOOTHING)
        field.flatten(1).scatter_(1, smoothed.expand(3, -1), values)
        places = _with_neighbours(smoothed, inner)
    return field
