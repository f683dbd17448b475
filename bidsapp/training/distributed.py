"""The processes that train together under torchrun, or one process alone."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta

import torch
from torch import distributed, nn

from bidsapp.models.devices import Device, choose_device
from bidsapp.models.gpu_check import visible_gpus

# The others wait while the leader prepares scans or scores a fold.
PATIENCE = timedelta(hours=12)


@dataclass(frozen=True)
class ProcessGroup:
    device: torch.device
    rank: int = 0
    size: int = 1

    @property
    def leads(self) -> bool:
        """The leader alone validates, writes files and prints."""
        return self.rank == 0

    def share(self, network: nn.Module) -> nn.Module:
        """The network, with its gradients averaged over the team."""
        return nn.parallel.DistributedDataParallel(network) if self.size > 1 else network

    def follow(self, decision: bool = True) -> bool:
        """Wait for everyone, and take the leader's decision."""
        if self.size == 1:
            return decision
        votes = torch.tensor(float(decision and self.leads), device=self.device)
        distributed.all_reduce(votes)
        return bool(votes)

    @contextmanager
    def leader_first(self) -> Iterator[None]:
        """The others enter when the leader has left, and so find what it cached."""
        if not self.leads:
            self.follow()
        yield
        if self.leads:
            self.follow()


def own_device(name: str) -> Device:
    """Under torchrun, a process tries only the GPU of its rank."""
    if int(os.environ.get("WORLD_SIZE", "1")) > 1 and name != "cpu" and visible_gpus():
        name = f"cuda:{os.environ['LOCAL_RANK']}"
    return choose_device(name)


@contextmanager
def join_processes(device: torch.device) -> Iterator[ProcessGroup]:
    size = int(os.environ.get("WORLD_SIZE", "1"))
    if size == 1:
        yield ProcessGroup(device)
        return
    if device.type == "cuda":
        torch.cuda.set_device(device)
    distributed.init_process_group("nccl" if device.type == "cuda" else "gloo", timeout=PATIENCE)
    try:
        yield ProcessGroup(device, distributed.get_rank(), size)
    finally:
        distributed.destroy_process_group()
