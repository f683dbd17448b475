"""The recipe of a parcellator."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from bidsapp.installed import BUILT_IN_SPACE
from bidsapp.labels import PARCELS
from bidsapp.models.spec import TISSUE_CHANNELS, ModelSpec, Name, Strict, VoxelMm
from bidsapp.training.recipes.released import Released
from bidsapp.training.recipes.sections import Loss, NotNegative, Schedule


class Network(Strict):
    name: Name
    task: Literal["parcellate"]
    arguments: dict[str, Any] = Field(default_factory=dict)
    voxel_mm: VoxelMm = 2.0
    start_from: str | Released | None = None


class Data(Strict):
    label_maps: tuple[str, ...] = Field(min_length=1)
    validation: tuple[str, ...] = ()


class Deformation(Strict):
    rotation_deg: NotNegative = 4.0
    stretch: NotNegative = 0.05
    shift_mm: NotNegative = 2.0
    warp_mm: NotNegative = 4.0


class ParcelRecipe(Strict):
    format_version: Literal[2]
    model: Network
    data: Data
    deformation: Deformation = Deformation()
    loss: Loss = Loss()
    training: Schedule

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.training.patience and not self.data.validation:
            raise ValueError("training.patience needs data.validation")
        return self

    def spec(self, text: str) -> ModelSpec:
        return ModelSpec.model_validate(
            {
                "format_version": 2,
                "name": self.model.name,
                "architecture": "folded-unet",
                "arguments": self.model.arguments,
                "contrasts": TISSUE_CHANNELS,
                "voxel_mm": self.model.voxel_mm,
                "frame": BUILT_IN_SPACE,
                "scaling": "none",
                "classes": PARCELS,
                "recipe": text,
            }
        )
