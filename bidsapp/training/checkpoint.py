"""The state of a run, in safetensors. Batches are seeded by their step, so this is all of it."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

import safetensors
import safetensors.torch
from torch import nn

from bidsapp.errors import UsageError
from bidsapp.files import write_bytes
from bidsapp.training.optimiser import Optimisers

CHECKPOINT = "checkpoint.safetensors"
FORMAT_VERSION = 1
METADATA_KEY = "anatseg-checkpoint"


@dataclass
class Progress:
    #: The text of the recipe that the run began with.
    recipe: str
    step: int = 0
    seconds: float = 0.0
    history: list[dict[str, float]] = field(default_factory=list)


def save_checkpoint(
    path: Path, network: nn.Module, optimisers: Optimisers, progress: Progress
) -> None:
    groups = {"network": network.state_dict(), "optimiser": optimisers.tensors()}
    tensors = {
        f"{group}/{name}": value.cpu().contiguous()
        for group, members in groups.items()
        for name, value in members.items()
    }
    metadata = json.dumps({"format_version": FORMAT_VERSION, **asdict(progress)})
    write_bytes(path, safetensors.torch.save(tensors, {METADATA_KEY: metadata}))


def read_progress(path: Path) -> Progress:
    try:
        with safetensors.safe_open(path, "pt") as file:
            metadata = json.loads(file.metadata()[METADATA_KEY])
        if metadata.pop("format_version") > FORMAT_VERSION:
            raise UsageError(f"{path}: written by a newer anatseg; upgrade to resume it")
        return Progress(**metadata)
    except (safetensors.SafetensorError, KeyError, TypeError, ValueError) as error:
        raise UsageError(f"{path}: not an anatseg checkpoint") from error


def load_checkpoint(path: Path, network: nn.Module, optimisers: Optimisers) -> Progress:
    progress, tensors = read_progress(path), safetensors.torch.load_file(path)
    weights, state = (
        {key.removeprefix(group): value for key, value in tensors.items() if key.startswith(group)}
        for group in ("network/", "optimiser/")
    )
    try:
        network.load_state_dict(weights)
        optimisers.restore(state)
    except (RuntimeError, ValueError) as error:
        raise UsageError(f"{path}: of another network or optimiser than the recipe's") from error
    return progress
