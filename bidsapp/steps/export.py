"""A scan's images on one grid, under their final names, in the work folder."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from bidsapp.dataset.templates import Template
from bidsapp.imaging.reading import read_grid
from bidsapp.imaging.resample import resample
from bidsapp.imaging.storage import intensity_step
from bidsapp.models.segmentation import label_voxels
from bidsapp.outputs import names
from bidsapp.outputs.derivatives import ImageWriter
from bidsapp.steps.conform import Conformed
from bidsapp.steps.coregister import Preprocessed
from bidsapp.steps.inputs import ScanInputs
from bidsapp.steps.normalise import Normalised
from bidsapp.steps.restore import Labelled
from bidsapp.steps.result import Destination, Results, StepResult
from bidsapp.steps.strip import Stripped


@dataclass(frozen=True)
class Exported(StepResult):
    #: Its `files`, by the endings that `outputs.names` spells.
    by_ending: Mapping[str, Path]


def export(
    inputs: ScanInputs,
    conformed: Conformed,
    stripped: Stripped,
    preprocessed: Preprocessed,
    restored: Labelled,
    results: Results,
    template: Template | None,
    normalised: Normalised | None,
    folder: Path,
) -> Exported:
    """The preprocessed images, the mask, and what `results` add. Native without a template."""
    segmentation, images, warp = restored.segmentation, [*preprocessed.images.values()], None
    if template is None or normalised is None:
        writer = ImageWriter(folder, inputs.id, conformed.reference.conformed.native_affine)
        images[1:] = [resample(image, images[0].grid) for image in images[1:]]
    elif normalised.succeeded:
        grid, warp = read_grid(template.grid), normalised.warp
        writer = ImageWriter(folder, inputs.id, grid.affine, template.space, template.address)
        share, *images = warp.resample([segmentation.mask, *images], grid)
        segmentation = label_voxels(restored.posterior, share.like(share.data > 0.5), warp.to_scan)
    else:
        return Exported({})

    sources: list[str] = []
    for contrast, image in zip(preprocessed.images, images, strict=True):
        uris = [*map(inputs.uri, conformed.images[contrast].files)]
        sidecar = {"SkullStripped": stripped.lacks_skull[contrast], "Sources": uris}
        writer.image(names.preproc(contrast), image, sidecar, intensity_step(image.data))
        sources += uris
    to = Destination(writer, segmentation, warp, tuple(sources))
    writer.image(names.MASK, to.mask, {"Type": "Brain", **to.made_by(restored.model)})
    for result in results.values():
        result.export(to)
    return Exported(writer.written, files=tuple(writer.written.values()))
