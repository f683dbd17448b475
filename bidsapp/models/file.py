"""A model is one safetensors file: weights, an atlas, and all that is needed to run them."""

import json
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import safetensors
import safetensors.torch
import torch
from pydantic import ValidationError
from torch import Tensor, nn

from bidsapp.errors import UsageError, refuse
from bidsapp.files import write_bytes
from bidsapp.models.devices import memory_format
from bidsapp.models.spec import FORMAT_VERSION, ModelSpec, build_network
from bidsapp.networks.network import Network
from bidsapp.networks.table import ARCHITECTURES

METADATA_KEY = "anatseg"
ATLAS_KEY = "atlas"
MAX_MODEL_BYTES = 2**30


@dataclass(frozen=True)
class Model:
    spec: ModelSpec
    network: Network
    #: How often each class lies at each place of MNI space, in 255ths: (classes + 1, X, Y, Z).
    atlas: Tensor | None
    #: The file that it was read from.
    path: Path | None = None
    #: The networks of an ensemble, after the first.
    others: tuple[Network, ...] = ()

    @property
    def members(self) -> list["Model"]:
        return [Model(self.spec, network, self.atlas) for network in (self.network, *self.others)]

    def place_on(self, device: torch.device) -> None:
        layout = memory_format(self.network.dimensions, device)
        self.network.to(device, memory_format=layout)  # type: ignore[call-overload]


def require_contrasts(spec: ModelSpec, present: Collection[str], source: Path | str) -> None:
    """A custom model needs every contrast that it was trained on."""
    for contrast in spec.contrasts:
        if contrast not in present:
            raise refuse(source, f"the model {spec.name} needs a {contrast}, and none is usable")


def ensemble_of(models: Sequence[Model]) -> Model:
    """Of custom models that differ only in their weights."""
    first, *others = models
    assert first.spec.custom is not None
    changes = {
        "custom": first.spec.custom.model_copy(update={"members": len(models)}),
        "steps": max(model.spec.steps for model in models),
    }
    spec, networks = first.spec.model_copy(update=changes), (model.network for model in others)
    return replace(first, spec=spec, path=None, others=tuple(networks))


def _weights_of(networks: Sequence[Network]) -> nn.Module:
    """An ensemble's weights are named with their member's number first."""
    return networks[0] if len(networks) == 1 else nn.ModuleList(networks)


def save_model(model: Model, path: Path) -> None:
    weights = _weights_of([model.network, *model.others]).state_dict()
    # The statistics of a batch norm can overflow half precision.
    precision = torch.float32 if model.spec.custom else torch.float16
    tensors = {name: value.to("cpu", precision).contiguous() for name, value in weights.items()}
    if model.atlas is not None:
        tensors[ATLAS_KEY] = model.atlas.contiguous()
    # An older release refuses a key that it does not know.
    unknown: dict[str, Any] = {} if model.spec.lesions else {"lesions": True}
    if model.spec.format_version < 3:
        unknown |= {"mirror": True, "borders": True, "custom": {"opposites", "members"}}
    metadata = model.spec.model_dump_json(exclude=unknown)
    write_bytes(path, safetensors.torch.save(tensors, {METADATA_KEY: metadata}))


def read_spec(path: Path) -> ModelSpec:
    try:
        if path.stat().st_size > MAX_MODEL_BYTES:
            raise UsageError(f"{path}: a model file may have {MAX_MODEL_BYTES >> 20} MiB at most")
        with safetensors.safe_open(path, "pt") as file:
            metadata = json.loads((file.metadata() or {})[METADATA_KEY])
        if metadata["format_version"] > FORMAT_VERSION:
            raise UsageError(f"{path}: written by a newer anatseg; upgrade to use it")
        if metadata["architecture"] not in ARCHITECTURES:
            raise UsageError(f"{path}: unknown architecture {metadata['architecture']!r}")
        return ModelSpec.model_validate(metadata)
    except OSError as error:
        raise UsageError(f"{path}: cannot be read ({error.strerror or error})") from error
    except safetensors.SafetensorError as error:
        raise UsageError(f"{path}: not a whole safetensors file; pickles are never read") from error
    except (KeyError, TypeError, ValueError, ValidationError) as error:
        raise UsageError(
            f"{path}: not an anatseg model: its metadata is absent or wrong"
        ) from error


def load_model(path: Path) -> Model:
    spec = read_spec(path)
    tensors = safetensors.torch.load_file(path)
    atlas = tensors.pop(ATLAS_KEY, None)
    if spec.has_atlas and (atlas is None or atlas.ndim != 4 or len(atlas) != spec.atlas_channels):
        raise UsageError(f"{path}: its atlas is absent or does not fit its classes")
    if not all(value.isfinite().all() for value in tensors.values()):
        raise UsageError(f"{path}: some weights are not finite")
    try:
        # Built without storage, so that metadata cannot claim more memory than the file holds.
        with torch.device("meta"):
            count = spec.custom.members if spec.custom else 1
            network, *others = (build_network(spec).eval() for _ in range(count))
        weights = {name: value.float() for name, value in tensors.items()}
        _weights_of([network, *others]).load_state_dict(weights, assign=True)
    except (RuntimeError, TypeError, ValueError, IndexError) as error:
        raise UsageError(f"{path}: its weights do not fit its architecture") from error
    if spec.window and spec.window.side % network.stride:
        raise UsageError(f"{path}: its window does not fit its architecture")
    return Model(spec, network, atlas, path, tuple(others))


def require_segmenter(spec: ModelSpec, path: Path) -> None:
    if spec.parcellates:
        raise UsageError(f"{path}: a parcellator, not a segmenter")
    if not (spec.has_atlas or spec.custom):
        raise UsageError(f"{path}: a skull stripper, not a segmenter")


def load_segmenter(path: Path) -> Model:
    """A model that `--model` can run."""
    model = load_model(path)
    require_segmenter(model.spec, path)
    return model
