"""Choosing where, and in which precision, a network runs."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import torch

from bidsapp.errors import UsageError
from bidsapp.settings import DEVICE_NAMES


def check_device_name(name: str) -> None:
    if not re.fullmatch(DEVICE_NAMES, name):
        raise UsageError(f"the device {name!r} is not auto, cpu, cuda, cuda:N or mps")


def choose_device(name: str) -> torch.device:
    """`auto` takes CUDA where it exists. A device that was named and is missing is an error."""
    check_device_name(name := str(name))
    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
    device = torch.device(name)
    if device.type == "cuda" and (device.index or 0) >= torch.cuda.device_count():
        raise UsageError(f"--device {name}: PyTorch finds {torch.cuda.device_count()} CUDA devices")
    if device.type == "mps" and not torch.backends.mps.is_available():
        raise UsageError("--device mps: PyTorch finds no Metal device")
    return device


@contextmanager
def denormals(flushed: bool) -> Iterator[None]:
    """Tiny gradients slow a CPU unless flushed to 0, but SciPy's KDTree crashes if they are."""
    torch.set_flush_denormal(flushed)
    try:
        yield
    finally:
        torch.set_flush_denormal(not flushed)


def memory_format(dimensions: int) -> torch.memory_format:
    """Convolutions are fastest with the channels last."""
    return torch.channels_last if dimensions == 2 else torch.channels_last_3d


@cache
def cpu_has_bfloat16(description: Path = Path("/proc/cpuinfo")) -> bool:
    """torch has no public way to ask. Systems other than Linux stay with float32."""
    try:
        return "avx512_bf16" in description.read_text(errors="replace").split()
    except OSError:
        return False


def autocast(device: torch.device) -> torch.autocast:
    """bfloat16 where the hardware has it; emulated, it is far slower than float32."""
    if device.type == "cuda":
        native = torch.cuda.is_bf16_supported(including_emulation=False)
        return torch.autocast("cuda", torch.bfloat16 if native else None, enabled=native)
    native = device.type == "cpu" and cpu_has_bfloat16()
    return torch.autocast("cpu", torch.bfloat16, enabled=native)
