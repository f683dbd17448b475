"""A model is one safetensors file: weights, an atlas, and all that is needed to run them."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import safetensors
import safetensors.torch
import torch
from pydantic import BaseModel, ConfigDict, Field, ValidationError
from torch import Tensor

from bidsapp.errors import UsageError
from bidsapp.files import write_bytes
from bidsapp.labels import Structure
from bidsapp.networks.folded_unet import FoldedUNet
from bidsapp.networks.table import ARCHITECTURES

FORMAT_VERSION = 1
METADATA_KEY = "anatseg"
ATLAS_KEY = "atlas"
MAX_MODEL_BYTES = 2**30
POSITION_CHANNELS = 4

Contrast = Literal["T1w", "T2w", "any"]


class ModelSpec(BaseModel):
    """The metadata of a model file. Class 0 is the background; `classes` follow it."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    format_version: int = FORMAT_VERSION
    name: str
    architecture: str
    arguments: dict[str, Any] = {}
    contrasts: tuple[Contrast, ...] = Field(min_length=1)
    voxel_mm: float = Field(ge=0.5, le=8)
    frame: Literal["MNI152NLin2009aSym", "native"]
    scaling: Literal["brain-median", "head-mean"]
    classes: tuple[Structure, ...] = Field(min_length=1)
    #: The whole volume goes through at once, so there is nothing to fuse.
    window: None = None
    fusion: None = None
    steps: int = 0
    recipe: str = ""

    @property
    def sided(self) -> bool:
        """Whether one more output, after the classes, tells right from left."""
        return any(structure.right_code is not None for structure in self.classes)

    @property
    def has_atlas(self) -> bool:
        return self.frame != "native"


@dataclass(frozen=True)
class Model:
    spec: ModelSpec
    network: FoldedUNet
    #: How often each class lies at each place of the frame, in 255ths: (classes + 1, X, Y, Z).
    atlas: Tensor | None


def build_network(spec: ModelSpec) -> FoldedUNet:
    classes = len(spec.classes) + 1
    return ARCHITECTURES[spec.architecture](
        inputs=len(spec.contrasts),
        outputs=classes + spec.sided,
        priors=classes + POSITION_CHANNELS if spec.has_atlas else 0,
        **spec.arguments,
    )


def save_model(model: Model, path: Path) -> None:
    weights = model.network.state_dict()
    tensors = {name: value.cpu().half().contiguous() for name, value in weights.items()}
    if model.atlas is not None:
        tensors[ATLAS_KEY] = model.atlas.contiguous()
    write_bytes(path, safetensors.torch.save(tensors, {METADATA_KEY: model.spec.model_dump_json()}))


def read_spec(path: Path) -> ModelSpec:
    try:
        if path.stat().st_size > MAX_MODEL_BYTES:
            raise UsageError(f"{path}: a model file may have {MAX_MODEL_BYTES >> 20} MiB at most")
        with safetensors.safe_open(path, "pt") as file:
            metadata = json.loads((file.metadata() or {})[METADATA_KEY])
        if metadata["format_version"] > FORMAT_VERSION:
            raise UsageError(f"{path}: written by a newer anatseg; upgrade to use it")
        spec = ModelSpec.model_validate(metadata)
    except OSError as error:
        raise UsageError(f"{path}: cannot be read ({error.strerror or error})") from error
    except safetensors.SafetensorError as error:
        raise UsageError(f"{path}: not a whole safetensors file; pickles are never read") from error
    except (KeyError, TypeError, ValueError, ValidationError) as error:
        raise UsageError(
            f"{path}: not an anatseg model: its metadata is absent or wrong"
        ) from error
    if spec.architecture not in ARCHITECTURES:
        raise UsageError(f"{path}: unknown architecture {spec.architecture!r}")
    return spec


def load_model(path: Path) -> Model:
    spec = read_spec(path)
    tensors = safetensors.torch.load_file(path)
    atlas = tensors.pop(ATLAS_KEY, None)
    if spec.has_atlas and (atlas is None or atlas.ndim != 4 or len(atlas) != len(spec.classes) + 1):
        raise UsageError(f"{path}: its atlas is absent or does not fit its classes")
    if not all(value.isfinite().all() for value in tensors.values()):
        raise UsageError(f"{path}: some weights are not finite")
    try:
        # Built without storage, so that metadata cannot claim more memory than the file holds.
        with torch.device("meta"):
            network = build_network(spec)
        network.load_state_dict({k: v.float() for k, v in tensors.items()}, assign=True)
    except (RuntimeError, TypeError, ValueError, IndexError) as error:
        raise UsageError(f"{path}: its weights do not fit its architecture") from error
    return Model(spec, network.eval(), atlas)


def load_segmenter(path: Path) -> Model:
    """A model that `--model` can run."""
    if path.name == "infant" and not path.exists():
        raise UsageError("--model infant: this version of anatseg ships no infant model")
    model = load_model(path)
    if not model.spec.has_atlas:
        raise UsageError(f"{path}: a skull stripper, not a segmenter")
    return model
