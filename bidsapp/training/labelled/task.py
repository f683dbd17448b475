"""Teaching a network a lab's own labels, from windows of whole scans."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from bidsapp.imaging.grids.resample import resample_labels
from bidsapp.imaging.grids.volume import Array, Volume
from bidsapp.models.custom import Brain, label_brain, mni_grid_of, view_brain
from bidsapp.models.devices import FixedDevice, autocast
from bidsapp.models.file import Model
from bidsapp.models.inputs import prior_channels
from bidsapp.models.windows import ROTATIONS, Layout
from bidsapp.training.labelled import augmentation
from bidsapp.training.labelled.heads import Head
from bidsapp.training.losses import Objective
from bidsapp.training.recipes.labelled import CustomLabel, LabelsRecipe
from bidsapp.training.validation import Comparison, Validation, summarise

POSITIONS_KEPT = 20_000


@dataclass(frozen=True)
class Case:
    """A head on a model's grid."""

    channels: Tensor
    mask: Volume
    classes: Tensor
    #: Some voxels of the brain, and then of each class that is present.
    positions: list[Array]

    @classmethod
    def of(cls, model: Model, head: Head, labels: Sequence[CustomLabel]) -> "Case":
        brain = view_brain(model, head.images, head.mask, head.mni_to_scan)
        classes = resample_labels(head.classes(labels), brain.mask.grid).data
        regions = [brain.mask.data, *(classes == c for c in np.unique(classes) if c)]
        positions = [np.argwhere(region).astype(np.int16) for region in regions]
        rng = np.random.default_rng(0)
        kept = [rng.choice(p, min(len(p), POSITIONS_KEPT), replace=False) for p in positions]
        return cls(brain.channels.half(), brain.mask, torch.from_numpy(classes), kept)

    def compare(self, model: Model, device: torch.device) -> Comparison:
        posterior = label_brain(model, Brain(self.channels.float(), self.mask), FixedDevice(device))
        predicted = posterior.table[:, :-1].argmax(dim=1).numpy()[posterior.rows.data]
        image = self.mask.like(self.channels[0].float().numpy())
        return Comparison(image, predicted * self.mask.data, self.classes.numpy())


@dataclass(frozen=True)
class Sample:
    image: Tensor
    classes: Tensor
    #: Where the network takes the window to lie; a mirrored one has changed sides.
    corner: list[int]


@dataclass(frozen=True)
class Batch:
    layout: Layout
    images: Tensor
    #: The classes of the voxels that the loss is taken on: (B, N).
    classes: Tensor
    #: For anatseg's own network, the priors and those voxels. The others label all.
    placing: tuple[Tensor, ...] = ()


@dataclass
class LabelsTask:
    recipe: LabelsRecipe
    model: Model
    objective: Objective
    real: Sequence[Case]
    synthetic: Sequence[Case]
    validation: Sequence[Case]

    def __post_init__(self) -> None:
        self.schedule = self.recipe.training
        self.mirrored = torch.tensor(self.recipe.opposites)

    def _corner(self, rng: np.random.Generator, case: Case, layout: Layout) -> list[int]:
        """The corner of a window that holds a random voxel of the brain, or of a random class."""
        options, shape = self.recipe.sampling, np.array(layout.shape)
        balanced = len(case.positions) > 1 and rng.random() < options.balanced_share
        positions = case.positions[rng.integers(1, len(case.positions)) if balanced else 0]
        centred = positions[rng.integers(len(positions))] - (shape - 1) / 2
        steps = np.ones(3) if options.overlap is None else np.array(layout.steps(options.overlap))
        if layout.flat_axis is not None:
            steps[layout.flat_axis] = options.every_slice
        if options.overlap is None:
            centred += rng.uniform(-0.5, 0.5, 3) * (shape - 1)
        last = np.ceil(np.maximum(np.array(case.classes.shape) - shape, 0) / steps)
        return list((np.clip(np.round(centred / steps), 0, last) * steps).astype(int).tolist())

    def draw(self, rng: np.random.Generator, layout: Layout) -> Sample:
        options, synthesis = self.recipe.sampling, self.recipe.synthesis
        pool = self.synthetic if synthesis and rng.random() >= synthesis.real_share else self.real
        case = pool[int(rng.integers(len(pool)))]
        corner = self._corner(rng, case, layout)
        matrix = augmentation.draw_deformation(rng, options, case.mask.grid.zooms)
        image, classes = augmentation.cut_window(
            case.channels, case.classes, layout, corner, matrix
        )
        if options.mirror and rng.random() < 0.5:
            image, classes = image.flip(-3), self.mirrored[classes.flip(-3)]
            corner[0] = case.classes.shape[0] - layout.shape[0] - corner[0]
        if options.rotations:
            turn = ROTATIONS[rng.integers(len(ROTATIONS))]
            image, classes = image.flip(turn), classes.flip(turn)
        return Sample(augmentation.vary_intensity(rng, options, image), classes, corner)

    def batch(self, rng: np.random.Generator, step: int) -> Batch:
        count, side, points = self.schedule.batch(step)
        layout = Layout.of(self.model.network, side, self.recipe.model.plane)
        samples = [self.draw(rng, layout) for _ in range(count)]
        images = torch.stack([sample.image for sample in samples])
        classes = torch.stack([sample.classes.flatten() for sample in samples])
        if self.model.atlas is None:
            return Batch(layout, images, classes)
        chosen = torch.from_numpy(np.sort(rng.integers(side**3, size=(count, points))))
        voxels = torch.stack(torch.unravel_index(chosen, layout.shape), dim=-1)
        boxes = (tuple(slice(a, a + side) for a in sample.corner) for sample in samples)
        grid = mni_grid_of(self.model)
        priors = torch.stack([prior_channels(self.model.atlas, grid.crop(b)) for b in boxes])
        return Batch(layout, images, classes.gather(1, chosen), (priors, voxels))

    def loss(self, network: nn.Module, batch: Batch, device: torch.device) -> Tensor:
        images = batch.images.to(device)
        if batch.placing:
            with autocast(device):
                logits = network(images, *(part.to(device) for part in batch.placing)).float()
        else:
            logits = batch.layout.logits(network, images)
        return self.objective(logits.flatten(0, -2), batch.classes.flatten().to(device))

    def validate(self, device: torch.device) -> Validation | None:
        comparisons = (case.compare(self.model, device) for case in self.validation)
        return summarise(comparisons, self.model.spec.classes)
