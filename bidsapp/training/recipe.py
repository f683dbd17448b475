"""A recipe: the TOML file that says what to train, on what, and for how long."""

import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import torch
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from bidsapp.errors import DataError, UsageError
from bidsapp.inference.model_file import ModelSpec, build_network
from bidsapp.installed import FRAME_SPACE
from bidsapp.labels import REGIONS, STRUCTURES
from bidsapp.text import read_text

MAX_RECIPE_BYTES = 2**20
Share = Annotated[float, Field(ge=0, le=1)]
Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Count = Annotated[int, Field(gt=0)]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Network(Section):
    name: str = Field(pattern=r"^[A-Za-z0-9]+$")
    task: Literal["segment", "strip"]
    architecture: Literal["folded-unet"] = "folded-unet"
    arguments: dict[str, Any] = {}
    start_from: str | None = None


class Scan(Section):
    """A real head, and its labels in FreeSurfer codes."""

    labels: str
    T1w: str | None = None
    T2w: str | None = None

    @model_validator(mode="after")
    def _has_an_image(self) -> Self:
        if not (self.T1w or self.T2w):
            raise ValueError("needs T1w or T2w")
        return self


class Data(Section):
    label_maps: tuple[str, ...] = Field(min_length=1)
    young_variants: int = Field(2, ge=0, le=8)
    scans: tuple[Scan, ...] = ()
    validation: tuple[Scan, ...] = ()


class Synthesis(Section):
    contrasts: dict[Literal["T1w", "T2w", "T1w+T2w", "random"], Positive] = Field(
        default={"T1w": 0.6, "T2w": 0.2, "T1w+T2w": 0.2}, min_length=1
    )
    infant_share: Share = 0.0
    stripped_share: Share = 0.2
    flat_share: Share = 0.25
    real_share: Share = 0.2
    rotation_deg: NotNegative = 4.0
    stretch: NotNegative = 0.05
    head_size: tuple[Positive, Positive, Positive] = (0.92, 1.0, 1.08)
    warp_mm: NotNegative = 2.5
    bias: NotNegative = 0.06
    gain: NotNegative = 0.04

    @model_validator(mode="after")
    def _sizes_rise(self) -> Self:
        low, likeliest, high = self.head_size
        if not (low <= likeliest <= high and low < high):
            raise ValueError("head_size is the smallest, the likeliest and the largest size")
        return self


class Schedule(Section):
    steps: Count
    seed: int = Field(0, ge=0)
    #: Pairs of a count and a side in voxels; steps take them in turn.
    patches: tuple[tuple[Count, Annotated[int, Field(gt=0, le=256)]], ...] = Field(
        ((4, 48),), min_length=1
    )
    voxels_per_step: Count = 24_000
    learning_rate: Positive = 0.01
    weight_decay: NotNegative = 0.02
    dice_weight: NotNegative = 1.0
    checkpoint_every: Count = 100
    validate_every: Count = 1000


class Recipe(Section):
    format_version: Literal[1] = 1
    model: Network
    data: Data
    synthesis: Synthesis = Synthesis()
    training: Schedule

    def spec(self, text: str) -> ModelSpec:
        strip = self.model.task == "strip"
        return ModelSpec.model_validate(
            {
                "name": self.model.name,
                "architecture": self.model.architecture,
                "arguments": self.model.arguments,
                "contrasts": ("any",) if strip else ("T1w", "T2w"),
                "voxel_mm": 2.0 if strip else 1.0,
                "frame": "native" if strip else FRAME_SPACE,
                "scaling": "head-mean" if strip else "brain-median",
                "classes": REGIONS if strip else STRUCTURES,
                "recipe": text,
            }
        )


def read_recipe(path: Path) -> tuple[Recipe, ModelSpec]:
    """The recipe and the model that it describes; a wrong key is named."""
    try:
        text = read_text(path, MAX_RECIPE_BYTES)
        recipe = Recipe.model_validate(tomllib.loads(text))
    except DataError as error:
        raise UsageError(str(error)) from error
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{path}: not TOML: {error}") from error
    except ValidationError as error:
        faults = [f"{'.'.join(map(str, f['loc']))}: {f['msg']}" for f in error.errors()]
        raise UsageError(f"{path}: {'; '.join(faults[:3])}") from error

    spec = recipe.spec(text)
    try:
        with torch.device("meta"):
            stride = build_network(spec).stride
    except (TypeError, ValueError, RuntimeError, IndexError) as error:
        raise UsageError(f"{path}: model.arguments: {error}") from error
    if any(side % stride for _, side in recipe.training.patches):
        raise UsageError(f"{path}: training.patches: sides must be multiples of {stride}")
    if recipe.model.task == "segment" and "random" in recipe.synthesis.contrasts:
        raise UsageError(f"{path}: synthesis.contrasts: only a stripper takes `random`")
    return recipe, spec
