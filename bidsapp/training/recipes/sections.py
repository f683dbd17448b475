"""The sections that all kinds of recipe share."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from bidsapp.models.spec import Side, Strict

Share = Annotated[float, Field(ge=0, le=1)]
Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Count = Annotated[int, Field(gt=0)]
Months = Annotated[float, Field(ge=0, le=24)]


Looks = Literal[
    "T1w", "T2w", "FLAIR", "random", "T1w+T2w", "T1w+FLAIR", "T2w+FLAIR", "T1w+T2w+FLAIR"
]


class Synthesis(Strict):
    contrasts: dict[Looks, Positive] = Field(
        default={"T1w": 0.6, "T2w": 0.2, "T1w+T2w": 0.2}, min_length=1
    )
    infant_share: Share = 0.0
    infant_months: tuple[Months, Months] = (0.0, 24.0)
    stripped_share: Share = 0.2
    cerebrum_share: Share = 0.0
    flat_share: Share = 0.25
    sinus_share: Share = 0.0
    real_share: Share = 0.2
    rotation_deg: NotNegative = 4.0
    stretch: NotNegative = 0.05
    head_size: tuple[Positive, Positive, Positive] = (0.92, 1.0, 1.08)
    warp_mm: NotNegative = 2.5
    swell_mm: NotNegative = 0.0
    bias: NotNegative = 0.06
    gain: NotNegative = 0.04

    @property
    def has_flair(self) -> bool:
        return any("FLAIR" in looks for looks in self.contrasts)

    @model_validator(mode="after")
    def _sizes_rise(self) -> Self:
        low, likeliest, high = self.head_size
        if not (low <= likeliest <= high and low < high):
            raise ValueError("head_size is the smallest, the likeliest and the largest size")
        return self


class Lesions(Strict):
    """The shares of the patches that get one."""

    focal_share: Share = 0.0
    plaque_share: Share = 0.0
    plaque_maps: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _has_outlines(self) -> Self:
        if bool(self.plaque_share) != bool(self.plaque_maps):
            raise ValueError("plaque_share and plaque_maps need each other")
        return self


class Terms(Strict):
    #: The weights of the agreement voxel by voxel, of the classes' volumes, and of the
    #: areas of the cortex and of white matter.
    voxels: NotNegative = 1.0
    volumes: NotNegative = 0.4
    areas: NotNegative = 0.4
    #: The spread of a move of one border in the changed patch.
    moves_mm: NotNegative = 0.0


class Consistency(Terms):
    """Each patch is also seen mirrored, and by a segmenter changed as a scanner might change it."""

    #: The share of a model-labelled head's voxels whose labels are taught as well.
    model_labels: Share = 0.15
    #: The keys that change, by the number of steps before they do.
    after: dict[Count, Terms] = Field(default_factory=dict)

    def at(self, step: int) -> Terms:
        terms: Terms = self
        for steps, changes in sorted(self.after.items()):
            if step >= steps:
                terms = terms.model_copy(update=changes.model_dump(exclude_unset=True))
        return terms


class Loss(Strict):
    """The weights of the terms."""

    cross_entropy: NotNegative = 1.0
    dice: NotNegative = 1.0

    @model_validator(mode="after")
    def _has_a_term(self) -> Self:
        if not (self.cross_entropy or self.dice or getattr(self, "fbeta", 0)):
            raise ValueError("all weights are 0")
        return self


class Schedule(Strict):
    steps: Count
    seed: int = Field(0, ge=0, lt=2**32)
    #: Pairs of a count and a side in voxels; steps take them in turn.
    patches: tuple[tuple[Annotated[int, Field(gt=0, le=1024)], Side], ...] = Field(
        ((4, 48),), min_length=1
    )
    voxels_per_step: int = Field(24_000, gt=0, le=10**7)
    optimiser: Literal["muon", "adam", "sgd"] = "muon"
    learning_rate: Positive = 0.01
    momentum: float = Field(0.9, ge=0, lt=1)
    weight_decay: NotNegative = 0.02
    drop_every: Count | None = None
    drop_factor: Share = 0.5
    patience: Count | None = None
    checkpoint_every: Count = 100
    validate_every: Count = 1000

    def batch(self, step: int) -> tuple[int, int, int]:
        """How many patches, their side, and how many voxels of each a sampled loss takes."""
        count, side = self.patches[step % len(self.patches)]
        return count, side, -(-self.voxels_per_step // count)
