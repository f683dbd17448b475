"""The recipe of a model of a lab's own labels."""

from collections import Counter
from itertools import permutations
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from bidsapp.imaging.files.reading import MAX_CODE
from bidsapp.installed import BUILT_IN_SPACE
from bidsapp.labels import Structure, Tissue, distinct_color
from bidsapp.models.spec import (
    MAX_CLASSES,
    MAX_MEMBERS,
    CustomLabels,
    Fusion,
    ModelSpec,
    Name,
    Overlap,
    Plane,
    Side,
    Strict,
    VoxelMm,
    Window,
)
from bidsapp.networks.table import ARCHITECTURES, FOLDED
from bidsapp.training.recipes.released import Released
from bidsapp.training.recipes.sections import (
    Count,
    Loss,
    NotNegative,
    Positive,
    Schedule,
    Share,
    Synthesis,
)

# A model of one of these names would clash with anatseg's own files or models.
RESERVED_NAMES = ("brain", "preproc", "structures", "adult", "infant", "stripper", "checkpoint")
Code = Annotated[int, Field(gt=0, le=MAX_CODE)]


class Network(Strict):
    name: Name
    task: Literal["labels"]
    architecture: str = FOLDED
    arguments: dict[str, Any] = Field(default_factory=dict)
    start_from: str | Released | None = None
    contrasts: (
        tuple[Literal["T1w"]] | tuple[Literal["T2w"]] | tuple[Literal["T1w"], Literal["T2w"]]
    ) = ("T1w",)
    scaling: Literal["brain-median", "z-score", "unit-mean"] = "brain-median"
    voxel_mm: VoxelMm | tuple[VoxelMm, VoxelMm, VoxelMm] | None = None
    plane: Plane = "axial"
    complement: str | None = None

    @field_validator("name")
    @classmethod
    def _is_free(cls, name: str) -> str:
        if name.lower() in RESERVED_NAMES:
            raise ValueError("anatseg uses this name itself")
        return name

    @field_validator("architecture")
    @classmethod
    def _is_known(cls, name: str) -> str:
        if name not in ARCHITECTURES:
            raise ValueError(f"not one of {', '.join(ARCHITECTURES)}")
        return name


class CustomLabel(Strict):
    name: str = Field(min_length=1, max_length=100)
    codes: tuple[Code, ...] = Field(min_length=1)
    tissue: Tissue | None = None
    color: str | None = Field(None, pattern="^#[0-9A-Fa-f]{6}$")
    beta: Positive | None = None
    freesurfer: tuple[Code, ...] | None = None
    opposite: str | None = None

    def structure(self, index: int) -> Structure:
        return Structure(self.name, self.codes[0], self.color or distinct_color(index), self.tissue)


class Data(Strict):
    table: str | None = None
    bids: str | None = None
    dseg: str | None = None
    desc: Name | None = None

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if bool(self.table) == bool(self.bids or self.dseg or self.desc):
            raise ValueError("give either table, or bids")
        if not (self.table or self.bids):
            raise ValueError("dseg and desc need bids")
        return self


class Split(Strict):
    """`test` and `validation` are subjects, or the share of the subjects to draw."""

    test: tuple[str, ...] | Share = 0.2
    folds: Annotated[int, Field(ge=2)] | Literal["leave-one-out"] | None = None
    validation: tuple[str, ...] | Share = 0.15
    #: The subjects that are not tested make so many folds, each to validate one network on.
    ensemble: Annotated[int, Field(ge=2, le=MAX_MEMBERS)] | None = None

    @model_validator(mode="after")
    def _has_one_kind(self) -> Self:
        if self.folds and "test" in self.model_fields_set:
            raise ValueError("give either test or folds")
        if self.ensemble and (others := self.model_fields_set & {"folds", "validation"}):
            raise ValueError(f"give either ensemble or {min(others)}")
        return self


class SyntheticScans(Synthesis):
    label_maps: tuple[str, ...] = Field(min_length=1)
    scans: int = Field(20, gt=0, le=1000)
    real_share: Share = 0.7

    @model_validator(mode="after")
    def _keeps_to_the_model(self) -> Self:
        if unused := self.model_fields_set & {"contrasts", "stripped_share"}:
            raise ValueError(f"{min(unused)} has no effect on a model of own labels")
        return self


class Sampling(Strict):
    overlap: Overlap | None = None
    every_slice: Count = 1
    balanced_share: Share = 0.3
    rotations: bool = False
    mirror: bool = False
    contrast_jitter: float = Field(default=0.0, ge=0, le=1)
    noise: float = Field(default=0.0, ge=0, le=1)
    tilt_deg: float = Field(default=0.0, ge=0, le=45)
    stretch: float = Field(default=0.0, ge=0, le=0.3)


class CustomLoss(Loss):
    fbeta: NotNegative = 0.0
    extra_recall: float = Field(default=0.0, gt=-1, lt=1)
    background: bool = True


class Inference(Strict):
    window: Side | None = None
    overlap: Overlap = 0.5
    fusion: Fusion = "mean"
    rotations: bool = False
    mirror: bool = False
    largest_component: bool = False


class LabelsRecipe(Strict):
    format_version: Literal[1, 2, 3] = 1
    model: Network
    labels: tuple[CustomLabel, ...] = Field(min_length=1, max_length=MAX_CLASSES)
    data: Data
    split: Split = Split()
    synthesis: SyntheticScans | None = None
    sampling: Sampling = Sampling()
    loss: CustomLoss = CustomLoss()
    training: Schedule
    inference: Inference = Inference()

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        names = [label.name for label in self.labels]
        for values in (names, [code for label in self.labels for code in label.codes]):
            value, count = Counter(map(str, values)).most_common(1)[0]
            if count > 1:
                raise ValueError(f"labels: {value} appears twice")
        if self.model.complement is not None and (
            self.model.complement not in names or not names[1:]
        ):
            raise ValueError("model.complement: must name one of two or more labels")
        if self.training.patience and not self.split.validation:
            raise ValueError("training.patience needs split.validation")
        if self.inference.mirror and not self.sampling.mirror:
            raise ValueError("inference.mirror needs sampling.mirror")
        windowed = self.inference.model_fields_set - {"largest_component", "mirror"}
        if self.model.architecture == FOLDED and (windowed or self.sampling.rotations):
            key = f"inference.{min(windowed)}" if windowed else "sampling.rotations"
            raise ValueError(f"{key}: {FOLDED} takes the whole, upright brain at once")
        return self

    @model_validator(mode="after")
    def _opposites_pair_up(self) -> Self:
        names = {label.name for label in self.labels}
        partners: dict[str, str] = {}
        for label in self.labels:
            if label.opposite is None:
                continue
            if label.opposite not in names - {label.name}:
                raise ValueError(f"labels: the opposite of {label.name} must name another label")
            for one, other in permutations((label.name, label.opposite)):
                if partners.setdefault(one, other) != other:
                    raise ValueError(f"labels: {one} has two opposites")
        if partners and self.sampling.rotations:
            raise ValueError("sampling.rotations: half turns would confuse opposite labels")
        return self

    @property
    def opposites(self) -> list[int]:
        """For each class, what it becomes in a mirror."""
        index = {label.name: number for number, label in enumerate(self.labels, start=1)}
        table = [*range(len(self.labels) + 1)]
        for label in self.labels:
            if label.opposite is not None:
                one, other = index[label.name], index[label.opposite]
                table[one], table[other] = other, one
        return table

    def spec(self, text: str) -> ModelSpec:
        """Without `model.voxel_mm`, the scans give the voxel size of a windowed network later."""
        model, inference, whole = self.model, self.inference, self.model.architecture == FOLDED
        names = [None, *(label.name for label in self.labels)]
        window = Window(
            side=inference.window or self.training.patches[0][1],
            overlap=inference.overlap,
            plane=model.plane,
            rotations=inference.rotations,
        )
        return ModelSpec.model_validate(
            {
                **model.model_dump(
                    include={"name", "architecture", "arguments", "contrasts", "scaling"}
                ),
                "format_version": 3 if inference.mirror or self.split.ensemble else 1,
                "voxel_mm": model.voxel_mm or 1.0,
                "frame": BUILT_IN_SPACE if whole else "native",
                "classes": [label.structure(index) for index, label in enumerate(self.labels)],
                "own": CustomLabels(
                    background=self.loss.background,
                    complement=names.index(model.complement) or None,
                    largest_component=inference.largest_component,
                    opposites=tuple(self.opposites) if inference.mirror else None,
                ),
                "window": None if whole else window,
                "fusion": None if whole else inference.fusion,
                "recipe": text,
            }
        )
