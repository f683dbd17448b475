"""A 3x3x3 convolution with an eighth of the products (Lavin and Gray 2016, CVPR, 4013).

Blocks of 6^3 voxels are transformed along each axis, so that the kernel acts on each of the 216
values alone. Transformed back, they are 4^3 voxels of the result, right to about 1e-4.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional

from bidsapp.threads import in_parts

SIDE = 4
_DATA = torch.tensor(
    [
        [4.0, 0, -5, 0, 1, 0],
        [0, -4, -4, 1, 1, 0],
        [0, 4, -4, -1, 1, 0],
        [0, -2, -1, 2, 1, 0],
        [0, 2, -1, -2, 1, 0],
        [0, 4, 0, -5, 0, 1],
    ]
)
_KERNEL = (
    torch.tensor([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]]) / 24
)
_BACK = torch.tensor(
    [[1.0, 1, 1, 1, 1, 0], [0, 1, -1, 2, -2, 0], [0, 1, 1, 4, 4, 0], [0, 1, -1, 8, -8, 1]]
)
# So many numbers of the result are made at once, which keeps the blocks in a CPU's cache.
NUMBERS_AT_ONCE = 2**18


def is_quicker(x: Tensor) -> bool:
    """With AVX-512 or bfloat16, torch's own convolution is the quicker one."""
    is_plain = x.is_cpu and not (torch.is_grad_enabled() or torch.is_autocast_enabled("cpu"))
    return is_plain and x.shape[1] >= 32 and torch.backends.cpu.get_cpu_capability() == "AVX2"


def _transformed(matrix: Tensor, blocks: Tensor) -> Tensor:
    """Along each of the first three axes."""
    after, before = matrix.shape
    for axis in range(3):
        blocks = matrix @ blocks.reshape(after**axis, before, -1)
    return blocks


def residual(conv: nn.Conv3d, x: Tensor) -> Tensor:
    """x + conv(relu(x)), for images (B, C, X, Y, Z) whose channels are last in memory."""
    x = x.movedim(1, -1)
    count, planes, rows, columns, width = x.shape
    kernel = _transformed(_KERNEL, conv.weight.permute(4, 3, 2, 1, 0)).view(-1, width, width)
    result, at_once = torch.empty(x.shape), SIDE * -(-NUMBERS_AT_ONCE // (16 * columns * width))

    def fill(part: slice) -> None:
        ends = part.start == 0, max(part.start + SIDE + 1 - planes, 0)
        padding = 0, 0, 1, 1 + -columns % SIDE, 1, 1 + -rows % SIDE, *map(int, ends)
        slab = functional.pad(x[:, max(part.start - 1, 0) : part.stop + 1], padding).relu_()
        sums = slab.new_empty(count, SIDE, slab.shape[2] - 2, slab.shape[3] - 2, width)
        for row in range(0, rows, at_once):
            blocks = slab[:, :, row : row + at_once + 2].unfold(2, 6, SIDE).unfold(3, 6, SIDE)
            blocks = _transformed(_DATA, blocks.permute(6, 5, 1, 0, 2, 3, 4))
            blocks = _transformed(_BACK, blocks.view(len(kernel), -1, width) @ kernel)
            cubes = sums[:, :, row : row + at_once].unfold(2, SIDE, SIDE).unfold(3, SIDE, SIDE)
            cubes = cubes.permute(6, 5, 1, 0, 2, 3, 4)
            torch.add(blocks.view(cubes.shape), conv.bias, out=cubes)  # type: ignore[arg-type]
        used = sums[:, : part.stop - part.start, :rows, :columns]
        torch.add(used, x[:, part], out=result[:, part])

    in_parts(fill, planes, SIDE)
    return result.movedim(-1, 1)
