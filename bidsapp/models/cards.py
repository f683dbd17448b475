"""Finding the GPUs that this PyTorch can use, and saying what to do about the others."""

import os
import shutil
import subprocess
import warnings
from functools import cache

import torch
from torch.nn import functional

from bidsapp.errors import UsageError

INDEX = "https://download.pytorch.org/whl"
# The builds of the locked PyTorch: for cards from the first capability, and from the second.
OLD_BUILD, NEW_BUILD = "cu126", "cu130"
OLDEST_CAPABILITY, NEW_CAPABILITY = (5, 0), (7, 5)


def visible_gpus() -> list[torch.device]:
    """Counting them opens no CUDA context."""
    with warnings.catch_warnings(action="ignore"):
        return [torch.device("cuda", index) for index in range(torch.cuda.device_count())]


def _install(build: str) -> str:
    torch_version = torch.__version__.partition("+")[0]
    return (
        f"install the {build} build (pip install --force-reinstall torch=={torch_version} "
        f"--index-url {INDEX}/{build}, or build the image with VARIANT=cuda and that TORCH_INDEX)"
    )


def _advice(device: torch.device, cause: str) -> str:
    has_old_build = (torch.version.cuda or "").startswith("12.")
    if "driver" in cause.lower() and ("too old" in cause or "insufficient" in cause):
        if has_old_build:
            return "its driver is too old; update it to 525 or later"
        return f"its driver is older than 580; {_install(OLD_BUILD)}"
    if device.type != "cuda":
        return cause
    try:
        capability = torch.cuda.get_device_capability(device)
    except (RuntimeError, torch.cuda.DeferredCudaCallError):
        return cause
    card = f"its compute capability is {capability[0]}.{capability[1]}"
    if capability < OLDEST_CAPABILITY:
        return f"{card}, which no build supports"
    if capability < NEW_CAPABILITY and not has_old_build:
        return f"{card}; {_install(OLD_BUILD)}"
    if "no kernel image" in cause and has_old_build:
        return f"{card}; {_install(NEW_BUILD)}"
    return cause


def _trial(device: torch.device) -> float:
    """A convolution and a product, which come from different libraries."""
    cube = torch.ones(1, 2, 4, 4, 4, device=device)
    square = functional.conv3d(cube, cube[..., :3, :3, :3].contiguous()).view(2, 4)
    return float((square @ square.T).sum())


@cache
def fault_of(device: torch.device) -> str | None:
    """One line on why the device cannot be used. This opens its context.

    PyTorch calls a card available even if it has no kernels for it.
    """
    with warnings.catch_warnings(action="ignore"):
        try:
            if _trial(device) == _trial(torch.device("cpu")):
                return None
            why = "it computes wrongly"
        except (RuntimeError, torch.cuda.DeferredCudaCallError) as error:
            why = _advice(device, str(error).strip().partition("\n")[0])
    return f"PyTorch {torch.__version__} cannot use {device}: {why}"


@cache
def unseen_card() -> str | None:
    """One line if the machine offers an NVIDIA card and PyTorch sees none."""
    if not shutil.which("nvidia-smi") or os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1"):
        return None
    query = ["nvidia-smi", "--query-gpu=name,compute_cap,driver_version", "--format=csv,noheader"]
    try:
        listed = subprocess.run(query, capture_output=True, text=True, timeout=20, check=True)
        name, capability, driver = listed.stdout.splitlines()[0].rsplit(", ", 2)
        is_new = tuple(map(int, capability.split("."))) >= NEW_CAPABILITY
        build = NEW_BUILD if is_new and int(driver.partition(".")[0]) >= 580 else OLD_BUILD
    except (OSError, subprocess.SubprocessError, IndexError, ValueError):
        return None
    if (torch.version.cuda or "").replace(".", "") == build.removeprefix("cu"):
        return None
    return f"PyTorch {torch.__version__} cannot use the {name}: {_install(build)}"


def gpus_named(name: str) -> list[torch.device]:
    """Those that a device's name stands for, untried. One that is named must be there."""
    kind, _, index = name.partition(":")
    if kind == "cpu":
        return []
    if kind == "mps":
        if not torch.backends.mps.is_available():
            raise UsageError("--device mps: PyTorch finds no Metal device")
        return [torch.device("mps")]
    visible = visible_gpus()
    if kind == "cuda" and int(index or 0) >= len(visible):
        cause = None if visible else unseen_card()
        cause = cause or f"PyTorch finds {len(visible)} CUDA devices"
        raise UsageError(f"--device {name}: {cause}")
    return [visible[int(index)]] if index else visible


def notices(name: str, faults: list[str], any_works: bool) -> list[str]:
    """What to say of the GPUs that failed their trial. Only `auto` goes on without any."""
    if any_works:
        return [f"{fault}. It is left out." for fault in faults]
    if name != "auto":
        if faults:
            raise UsageError(f"--device {name}: {faults[0]}")
        return []
    fault = faults[0] if faults else unseen_card()
    return [f"{fault}. The CPU is used instead."] if fault else []
