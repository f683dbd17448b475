"""What a model file says of itself: all that is needed to build its network and to run it."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from bidsapp.imaging.grids.volume import Array
from bidsapp.labels import STRUCTURES, Structure
from bidsapp.networks.network import Network
from bidsapp.networks.table import ARCHITECTURES, FOLDED

FORMAT_VERSION = 3
POSITION_CHANNELS = 4
MAX_CLASSES = 128
MAX_MEMBERS = 10
MAX_WINDOW = 256
PLANES = ("sagittal", "coronal", "axial")

Lesion = Literal["white-matter", "other"]
LESIONS: tuple[Lesion, ...] = ("white-matter", "other")
Contrast = Literal["T1w", "T2w", "FLAIR", "any"]
Borders = Literal["all", "reference"]
TissueChannel = Literal["cortex", "white", "deep", "ventricle"]
TISSUE_CHANNELS: tuple[TissueChannel, ...] = ("cortex", "white", "deep", "ventricle")
Fusion = Literal["mean", "vote", "spline"]
Plane = Literal["sagittal", "coronal", "axial"]
Name = Annotated[str, Field(pattern=r"^[A-Za-z0-9]{1,64}$")]
VoxelMm = Annotated[float, Field(ge=0.3, le=8)]
Overlap = Annotated[float, Field(ge=0, le=0.95)]
Side = Annotated[int, Field(gt=0, le=MAX_WINDOW)]


class Strict(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Window(Strict):
    #: The side of the network's output, in voxels.
    side: Side
    overlap: Overlap
    #: The slices that a 2D network sees.
    plane: Plane = "axial"
    #: Whether each window is also seen turned by 180 degrees about each axis.
    rotations: bool = False


class CustomLabels(Strict):
    """How to read a network that was trained on a lab's own labels."""

    #: Whether the labels fill the brain, and sum to its three tissues.
    tissues: bool = False
    #: False if it never learnt the background, and so labels all of the brain mask.
    background: bool = True
    #: With an exclusive head, the class that has no output and is what the others leave.
    complement: int | None = None
    largest_component: bool = False
    #: What each class becomes in a mirror. If given, the mirrored image goes through too.
    opposites: tuple[int, ...] | None = None
    #: The networks of an ensemble, whose probabilities are averaged.
    members: int = Field(default=1, ge=1, le=MAX_MEMBERS)


class ModelSpec(Strict):
    """Class 0 is the background; `classes` follow it. Aliases are the keys in the file."""

    model_config = ConfigDict(serialize_by_alias=True)

    #: The oldest that holds the model, so that older releases run what they can. 2 adds lesions
    #: and parcellators, and 3 adds FLAIR, `mirror`, `borders`, `opposites` and `members`.
    format_version: int = 1
    name: Name
    architecture: str
    arguments: dict[str, Any] = {}
    #: A parcellator takes tissues in their place.
    contrasts: tuple[Contrast | TissueChannel, ...] = Field(min_length=1)
    voxel_mm: VoxelMm | tuple[VoxelMm, VoxelMm, VoxelMm]
    space: Literal["MNI152NLin2009aSym", "native"] = Field(alias="frame")
    scaling: Literal["brain-median", "head-mean", "z-score", "unit-mean", "none"]
    classes: tuple[Structure, ...] = Field(min_length=1, max_length=MAX_CLASSES)
    #: A sigmoid output each, between the classes' and the side's. A voxel keeps its class.
    lesions: tuple[Lesion, ...] = ()
    #: Whether the mirrored image goes through too. False for one that has learnt their mean.
    mirror: bool = True
    #: The contrasts that draw healthy anatomy. With `reference`, the others only show lesions.
    borders: Borders = "all"
    custom: CustomLabels | None = Field(None, alias="own")
    #: Without one, the whole volume goes through at once.
    window: Window | None = None
    fusion: Fusion | None = None
    steps: int = 0
    recipe: str = ""

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        windowed = self.custom and self.window and self.fusion and not self.has_atlas
        if not (self.window is None if self.architecture == FOLDED else windowed):
            raise ValueError("the window does not fit the architecture")
        if self.complement is not None and not 0 < self.complement <= len(self.classes):
            raise ValueError("the complement is not a class")
        opposites = self.custom.opposites if self.custom else None
        if opposites is not None and sorted(opposites) != [*range(len(self.classes) + 1)]:
            raise ValueError("the opposites are not the classes")
        if self.lesions and (self.lesions != LESIONS or self.custom or not self.sided):
            raise ValueError("lesions are both kinds, beside anatseg's own structures")
        if self.lesions and self.format_version < 2:
            raise ValueError("lesions need format version 2")
        if self.borders == "reference" and not self.lesions:
            raise ValueError("without lesions, all contrasts draw the borders")
        takes_tissues = self.scaling == "none" or set(self.contrasts) & set(TISSUE_CHANNELS)
        if takes_tissues and not (self.parcellates and self.has_atlas and not self.custom):
            raise ValueError("a parcellator takes all the tissues, in MNI space")
        return self

    @property
    def parcellates(self) -> bool:
        return self.contrasts == TISSUE_CHANNELS

    @property
    def zooms(self) -> Array:
        return np.broadcast_to(self.voxel_mm, 3)

    @property
    def sided(self) -> bool:
        """Whether the last output tells right from left."""
        return any(structure.right_code is not None for structure in self.classes)

    @property
    def complement(self) -> int | None:
        return self.custom.complement if self.custom else None

    @property
    def predicted(self) -> list[int]:
        """The classes that have an output."""
        every = range(len(self.classes) + 1)
        return [c for c in every if self.complement is None or c not in (0, self.complement)]

    @property
    def outputs(self) -> int:
        return len(self.predicted) + len(self.lesions) + self.sided

    @property
    def has_atlas(self) -> bool:
        return self.space != "native"

    @property
    def atlas_channels(self) -> int:
        """A custom model has the shipped model's atlas."""
        return 1 + len(STRUCTURES if self.custom else self.classes) if self.has_atlas else 0


def build_network(spec: ModelSpec) -> Network:
    priors = {"priors": spec.atlas_channels + POSITION_CHANNELS} if spec.has_atlas else {}
    return ARCHITECTURES[spec.architecture](
        len(spec.contrasts), spec.outputs, **priors, **spec.arguments
    )
