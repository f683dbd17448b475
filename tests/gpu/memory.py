"""Capping a GPU's memory, so that it really runs out."""

import torch

from tests import simulated_gpu


def cap_memory(gpu, size):
    """In bytes: for all that this process holds on a card, or for a simulated device's tensor."""
    if gpu.type == simulated_gpu.NAME:
        simulated_gpu.behaviour.largest_bytes = size
        return
    backend = torch.get_device_module(gpu)
    backend.empty_cache()
    if gpu.type == "mps":
        backend.set_per_process_memory_fraction(min(size / backend.recommended_max_memory(), 1.0))
    else:
        share = size / backend.get_device_properties(gpu).total_memory
        backend.set_per_process_memory_fraction(min(share, 1.0), gpu)
