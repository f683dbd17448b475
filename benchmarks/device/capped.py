"""anatseg, with too little of the card's memory. Its spawned processes import this too."""

import sys

import torch

from bidsapp.cli.main import main
from bidsapp.models import gpu_check
from tests.gpu.memory import cap_memory

# Less than the segmenter's features, and than the images of the registration.
CAP_BYTES = 16e6
_fault_of = gpu_check.fault_of


def _try_and_cap(gpu: torch.device) -> str | None:
    if (fault := _fault_of(gpu)) is None:
        cap_memory(gpu, CAP_BYTES)
    return fault


gpu_check.fault_of = _try_and_cap

if __name__ == "__main__":
    sys.exit(main())
