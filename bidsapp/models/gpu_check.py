"""Finding the GPUs that this PyTorch can use, and saying what to do about the others."""

import os
import subprocess
import warnings
from dataclasses import dataclass
from functools import cache

import torch
from torch.nn import functional

from bidsapp.errors import UsageError
from bidsapp.models.cuda_builds import Capability, advise, advise_on_old_driver, build_like


@dataclass(frozen=True)
class Card:
    name: str
    capability: Capability
    driver: int


def visible_gpus() -> list[torch.device]:
    """Counting them opens no CUDA context."""
    with warnings.catch_warnings(action="ignore"):
        return [torch.device("cuda", index) for index in range(torch.cuda.device_count())]


def _listed_card() -> Card | None:
    """The first that the driver lists. It answers even where CUDA does not start."""
    query = ["nvidia-smi", "--query-gpu=name,compute_cap,driver_version", "--format=csv,noheader"]
    try:
        listed = subprocess.run(query, capture_output=True, text=True, timeout=20, check=True)
        name, capability, driver = listed.stdout.splitlines()[0].rsplit(", ", 2)
        major, minor = map(int, capability.split("."))
        return Card(name, (major, minor), int(driver.partition(".")[0]))
    except (OSError, subprocess.SubprocessError, IndexError, ValueError):
        return None


def _advice(device: torch.device, cause: str) -> str:
    if device.type != "cuda" or not torch.version.cuda:
        return cause
    installed, card = build_like(torch.version.cuda), _listed_card()
    if "driver" in cause.lower() and ("too old" in cause or "insufficient" in cause):
        if card is None:
            return advise_on_old_driver(installed)
        return advise(installed, card.capability, card.driver) or cause
    try:
        capability = torch.cuda.get_device_capability(device)
    except (RuntimeError, torch.cuda.DeferredCudaCallError):
        return cause
    # CUDA has started, so the driver will do, if only through NVIDIA's compatibility libraries.
    driver = max(card.driver, installed.least_driver) if card else None
    return advise(installed, capability, driver) or cause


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
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1") or not (card := _listed_card()):
        return None
    installed = build_like(torch.version.cuda) if torch.version.cuda else None
    advice = advise(installed, card.capability, card.driver)
    return advice and f"PyTorch {torch.__version__} cannot use the {card.name}: {advice}"


def gpus_named(name: str) -> list[torch.device]:
    """The GPUs that a device's name stands for, untried. One that is named must be there."""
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
