"""The recipe of a stripper, or of a segmenter of anatseg's own structures."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from bidsapp.installed import BUILT_IN_SPACE
from bidsapp.labels import REGIONS, STRUCTURES, Structure
from bidsapp.models.spec import LESIONS, Borders, ModelSpec, Name, Strict
from bidsapp.training.recipes.released import Released
from bidsapp.training.recipes.sections import Consistency, Lesions, Loss, Schedule, Synthesis

Nucleus = Literal["thalamus", "caudate", "putamen", "pallidum", "hippocampus", "amygdala"]


class Network(Strict):
    name: Name
    task: Literal["segment", "strip"]
    architecture: Literal["folded-unet"] = "folded-unet"
    arguments: dict[str, Any] = Field(default_factory=dict)
    start_from: str | Released | None = None
    #: Added to the logits of classes, by name, in the model file. Training does not see them.
    offsets: dict[str, Annotated[float, Field(ge=-3, le=3)]] = Field(default_factory=dict)
    borders: Borders = "all"

    @property
    def classes(self) -> tuple[Structure, ...]:
        return REGIONS if self.task == "strip" else STRUCTURES

    @property
    def class_names(self) -> list[str]:
        return ["background", *(structure.name for structure in self.classes)]

    @model_validator(mode="after")
    def _names_classes(self) -> Self:
        if unknown := [name for name in self.offsets if name not in self.class_names]:
            raise ValueError(f"offsets: {unknown[0]!r} is none of {', '.join(self.class_names)}")
        return self


class Scan(Strict):
    """A real head, and its labels in FreeSurfer codes if it has any."""

    labels: str | None = None
    T1w: str | None = None
    T2w: str | None = None
    #: Nuclei that `labels` draw badly, and that are taken from `labelled_by`.
    redrawn: tuple[Nucleus, ...] = ()

    @model_validator(mode="after")
    def _has_an_image(self) -> Self:
        if not (self.T1w or self.T2w):
            raise ValueError("needs T1w or T2w")
        return self


class Labellers(Strict):
    """The models that label the scans which have no labels."""

    stripper: str | Released
    segmenter: str | Released


class Data(Strict):
    label_maps: tuple[str, ...] = Field(min_length=1)
    brain_maps: tuple[str, ...] = ()
    young_variants: int = Field(2, ge=0, le=8)
    infant_maps: tuple[str, ...] = ()
    resize: dict[Nucleus, Annotated[float, Field(ge=0.6, le=1.5)]] = Field(default_factory=dict)
    scans: tuple[Scan, ...] = ()
    labelled_by: Labellers | None = None
    validation: tuple[Scan, ...] = ()

    @model_validator(mode="after")
    def _has_labels(self) -> Self:
        if not all(scan.labels for scan in self.validation):
            raise ValueError("validation scans need labels")
        if not (self.labelled_by or all(scan.labels for scan in self.scans)):
            raise ValueError("scans without labels need labelled_by")
        if not self.labelled_by and any(scan.redrawn for scan in self.scans + self.validation):
            raise ValueError("redrawn nuclei need labelled_by")
        return self


class Recipe(Strict):
    format_version: Literal[1, 2, 3] = 1
    model: Network
    data: Data
    synthesis: Synthesis = Synthesis()
    lesions: Lesions | None = None
    consistency: Consistency | None = None
    loss: Loss = Loss()
    training: Schedule

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        for look in ("random", "FLAIR"):
            if self.model.task == "segment" and look in self.synthesis.contrasts:
                raise ValueError(f"synthesis.contrasts: only a stripper takes `{look}` alone")
        given = self.consistency.model_fields_set if self.consistency else set()
        if self.model.task == "strip" and (unused := given - {"voxels"}):
            raise ValueError(f"consistency.{min(unused)}: only a segmenter learns it")
        if self.training.patience and not self.data.validation:
            raise ValueError("training.patience needs data.validation")
        return self

    def spec(self, text: str) -> ModelSpec:
        strip = self.model.task == "strip"
        lesions = LESIONS if self.lesions and not strip else ()
        flair = ("FLAIR",) if self.synthesis.has_flair and not strip else ()
        is_newest = flair or self.consistency or self.model.borders != "all"
        return ModelSpec.model_validate(
            {
                "format_version": 3 if is_newest else 2 if lesions else 1,
                "mirror": not self.consistency,
                "borders": self.model.borders,
                "lesions": lesions,
                "name": self.model.name,
                "architecture": self.model.architecture,
                "arguments": self.model.arguments,
                "contrasts": ("any",) if strip else ("T1w", "T2w", *flair),
                "voxel_mm": 2.0 if strip else 1.0,
                "frame": "native" if strip else BUILT_IN_SPACE,
                "scaling": "head-mean" if strip else "brain-median",
                "classes": self.model.classes,
                "recipe": text,
            }
        )
