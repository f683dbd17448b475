"""How far bfloat16 moves the numbers from those of float32.

On a CPU without bfloat16 the convolutions are emulated as hardware does them: rounded numbers go
in, the sums are in float32, and the result is rounded.
"""

import argparse
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from benchmarks.harness import print_header, print_row, reference_head
from bidsapp import segment
from bidsapp.labels import LESION_ROWS, SIDES
from bidsapp.models.devices import cpu_has_bfloat16

COLUMNS = ["Voxels that agree", "Volumes: mean", "Worst", "Thickness: hemisphere", "Worst parcel"]


def _rounded(convolve: Callable[..., Tensor], *arguments: Any) -> Tensor:
    given = (one.bfloat16().float() if isinstance(one, Tensor) else one for one in arguments)
    with torch.autocast("cpu", enabled=False):
        return convolve(*given).bfloat16()


def _with_bfloat16() -> ExitStack:
    patches = ExitStack()
    if not cpu_has_bfloat16():
        patches.enter_context(
            mock.patch("bidsapp.models.devices.cpu_has_bfloat16", return_value=True)
        )
        for name in ("conv3d", "conv_transpose3d"):
            emulated = partial(_rounded, getattr(functional, name))
            patches.enter_context(mock.patch.object(functional, name, emulated))
    return patches


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "heads", nargs="*", default=["aomic1", "ecog"], help="of the reference folder"
    )
    print_header(["Head", *COLUMNS])
    for name in parser.parse_args().heads:
        exact = segment(reference_head(name), device="cpu", precision="float32")
        with _with_bfloat16():
            rough = segment(reference_head(name), device="cpu", precision="bfloat16")
        ours, theirs = (np.asarray(one.structures.dataobj) for one in (exact, rough))
        volumes = [
            abs(rough.volumes_mm3[row] / mm3 - 1)
            for row, mm3 in exact.volumes_mm3.items()
            if mm3 and row not in LESION_ROWS
        ]
        mm = {
            row: abs(rough.morphometry[row]["thickness_mm"] - values["thickness_mm"])
            for row, values in exact.morphometry.items()
        }
        shares = np.mean((ours == theirs)[ours > 0]), np.mean(volumes), max(volumes)
        thickness = max(mm[side.whole] for side in SIDES), max(mm.values())
        print_row([name, *(f"{s:.2%}" for s in shares), *(f"{one:.3f} mm" for one in thickness)])


if __name__ == "__main__":
    main()
