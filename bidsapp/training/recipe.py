"""The recipe of a stripper, or of a segmenter of anatseg's own structures."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from bidsapp.inference.model_spec import ModelSpec, Name, Strict
from bidsapp.installed import FRAME_SPACE
from bidsapp.labels import REGIONS, STRUCTURES
from bidsapp.training.sections import Loss, Schedule, Synthesis


class Network(Strict):
    name: Name
    task: Literal["segment", "strip"]
    architecture: Literal["folded-unet"] = "folded-unet"
    arguments: dict[str, Any] = Field(default_factory=dict)
    start_from: str | None = None


class Scan(Strict):
    """A real head, and its labels in FreeSurfer codes."""

    labels: str
    T1w: str | None = None
    T2w: str | None = None

    @model_validator(mode="after")
    def _has_an_image(self) -> Self:
        if not (self.T1w or self.T2w):
            raise ValueError("needs T1w or T2w")
        return self


class Data(Strict):
    label_maps: tuple[str, ...] = Field(min_length=1)
    young_variants: int = Field(2, ge=0, le=8)
    infant_maps: tuple[str, ...] = ()
    scans: tuple[Scan, ...] = ()
    validation: tuple[Scan, ...] = ()


class Recipe(Strict):
    format_version: Literal[1] = 1
    model: Network
    data: Data
    synthesis: Synthesis = Synthesis()
    loss: Loss = Loss()
    training: Schedule

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.model.task == "segment" and "random" in self.synthesis.contrasts:
            raise ValueError("synthesis.contrasts: only a stripper takes `random`")
        if self.training.patience and not self.data.validation:
            raise ValueError("training.patience needs data.validation")
        return self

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
