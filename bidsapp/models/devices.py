"""Choosing where, and in which precision, a network runs."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import torch
from torch.overrides import TorchFunctionMode

from bidsapp.arguments import DEVICE_NAMES
from bidsapp.errors import AnatsegError, UsageError
from bidsapp.models import gpu_check
from bidsapp.options import Precision

Outcome = TypeVar("Outcome")
CPU = torch.device("cpu")
# As plain RuntimeErrors: from MPS, the CUDA runtime, cuBLAS and cuDNN.
_NO_MEMORY = re.compile(r"out of memory|Invalid buffer size|_ALLOC(ATION)?_FAILED|find an engine")


def check_device_name(name: str) -> None:
    if not re.fullmatch(DEVICE_NAMES, name):
        raise UsageError(f"the device {name!r} is not auto, cpu, cuda, cuda:N or mps")


def is_out_of_memory(error: RuntimeError) -> bool:
    return isinstance(error, torch.OutOfMemoryError) or bool(_NO_MEMORY.search(str(error)))


class Device:
    """Where one step's heavy work runs, and what the user should be told of that."""

    precision: Precision = "auto"

    def __init__(self, place: torch.device = CPU, remarks: tuple[str, ...] = ()) -> None:
        self.place, self.remarks = place, remarks

    def _on_gpu(self, work: Callable[..., Outcome], *arguments: Any, **options: Any) -> Outcome:
        return work(*arguments, device=self.place, **options)

    def run(self, work: Callable[..., Outcome], *arguments: Any, **options: Any) -> Outcome:
        """`work` also takes a torch `device`. Its tensors come and go on the CPU.

        Once a GPU has run out of memory, the rest of the step stays on the CPU.
        """
        if self.place != CPU:
            try:
                return self._on_gpu(work, *arguments, **options)
            except RuntimeError as error:
                if not is_out_of_memory(error):
                    raise
            self.place = CPU
        return work(*arguments, device=CPU, **options)

    def infer(self, work: Callable[..., Outcome], *arguments: Any, **options: Any) -> Outcome:
        """As `run`, for a network: `work` also takes the `precision`."""
        return self.run(work, *arguments, precision=self.precision, **options)


class FixedDevice(Device):
    """For a network in training, which cannot leave its optimiser's device."""

    def run(self, work: Callable[..., Outcome], *arguments: Any, **options: Any) -> Outcome:
        try:
            return self._on_gpu(work, *arguments, **options)
        except RuntimeError as error:
            if is_out_of_memory(error):
                raise AnatsegError(
                    f"{self.place} has too little free memory for the model"
                ) from error
            raise


def choose_device(name: str) -> Device:
    """The first GPU of that name that passes a trial. Only `auto` may end on the CPU instead."""
    check_device_name(name := str(name))
    faults: list[str] = []
    for gpu in gpu_check.gpus_named(name):
        if (fault := gpu_check.fault_of(gpu)) is None:
            return Device(gpu, tuple(gpu_check.notices(name, faults, any_works=True)))
        faults.append(fault)
    return Device(CPU, tuple(gpu_check.notices(name, faults, any_works=False)))


@contextmanager
def denormals(flushed: bool) -> Iterator[None]:
    """Tiny gradients slow a CPU unless flushed to 0, but SciPy's KDTree crashes if they are."""
    torch.set_flush_denormal(flushed)
    try:
        yield
    finally:
        torch.set_flush_denormal(not flushed)


@contextmanager
def exact_products() -> Iterator[None]:
    """Products of float32 matrices in float32, for they carry coordinates and fields.

    Many GPU images and notebooks allow TF32 or bfloat16 for all of them, on a CPU too.
    """
    # From torch 2.9 each backend has a setting, and the general one is read only while they agree.
    backends = [getattr(b, "matmul", None) for b in (torch.backends.cuda, torch.backends.mkldnn)]
    backends.append(getattr(torch.backends.cudnn, "conv", None))
    own: list[Any] = [b for b in backends if hasattr(b, "fp32_precision")]
    before = [backend.fp32_precision for backend in own]
    for backend in own:
        backend.fp32_precision = "ieee"
    general = torch.get_float32_matmul_precision()
    torch.set_float32_matmul_precision("highest")
    try:
        yield
    finally:
        torch.set_float32_matmul_precision(general)
        for backend, precision in zip(own, before, strict=True):
            backend.fp32_precision = precision


def memory_format(dimensions: int, device: torch.device) -> torch.memory_format:
    """Convolutions are fastest with the channels last, but MPS's batch norm has been wrong so."""
    if device.type == "mps":
        return torch.contiguous_format
    return torch.channels_last if dimensions == 2 else torch.channels_last_3d


@cache
def cpu_has_bfloat16(description: Path = Path("/proc/cpuinfo")) -> bool:
    """torch has no public way to ask. Systems other than Linux stay with float32."""
    try:
        return "avx512_bf16" in description.read_text(errors="replace").split()
    except OSError:
        return False


def bits_on(device: torch.device, precision: Precision) -> int:
    """16 or 32. bfloat16 needs hardware that has it; emulated, it is far slower than float32."""
    if device.type == "cuda":
        native = torch.cuda.get_device_capability(device) >= (8, 0)
    else:
        native = device.type == "cpu" and cpu_has_bfloat16()
    if precision == "bfloat16" and not native:
        raise UsageError(f"the precision bfloat16 cannot be had on this {device}; float32 can")
    return 16 if native and precision != "float32" else 32


class _ThinInFloat32(TorchFunctionMode):
    """In bfloat16, oneDNN's gradient of a padded 3D kernel is garbage over exactly two planes."""

    def __torch_function__(
        self, func: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        if func is torch.conv3d and args[0].shape[2] == 2:
            with torch.autocast("cpu", enabled=False):
                return func(args[0].float(), *args[1:], **kwargs or {})
        return func(*args, **kwargs or {})


@contextmanager
def autocast(device: torch.device, precision: Precision = "auto") -> Iterator[None]:
    halved, kind = bits_on(device, precision) == 16, "cuda" if device.type == "cuda" else "cpu"
    learns_on_onednn = halved and kind == "cpu" and torch.is_grad_enabled()
    with (
        torch.autocast(kind, torch.bfloat16 if halved else None, enabled=halved),
        _ThinInFloat32() if learns_on_onednn else nullcontext(),
    ):
        yield
