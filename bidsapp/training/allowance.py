"""The processes and the time that a training is given. None of it changes the weights."""

import math
import sys
from dataclasses import dataclass

import torch

from bidsapp.errors import UsageError

# An allowance: preparing a scan is a part of its run, which stays under this at 1 mm.
PREPARING_GB = 2.0
# On a CPU, drawing a batch is about a third of a step's work.
THREADS_FOR_A_DRAWER = 3


@dataclass(frozen=True)
class Allowance:
    #: The processes that prepare heads, and those that draw batches. At 0, the trainer does it.
    preparers: int = 0
    drawers: int = 0
    #: By `time.monotonic`. The step that passes it is the last.
    deadline: float = math.inf


def count_workers(
    asked: int | None, cores: int, memory_gb: float, device: torch.device
) -> tuple[int, int]:
    """The preparers and the drawers."""
    if sys.platform != "linux":
        if asked:
            raise UsageError("--workers: they are forked, which is safe only under Linux")
        return 0, 0
    if asked is not None:
        return asked, asked
    if cores == 1:
        return 0, 0
    preparers = min(cores, int(memory_gb / PREPARING_GB))
    drawers = math.ceil(cores / THREADS_FOR_A_DRAWER) if device.type == "cpu" else cores - 1
    return preparers, drawers
