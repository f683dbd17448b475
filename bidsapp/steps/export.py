"""A scan's outputs on one grid, under their final names, in the work folder."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bidsapp.anatomy.segmentation import label_voxels
from bidsapp.dataset.scans import Scan
from bidsapp.dataset.templates import Template
from bidsapp.imaging.files.reading import read_grid
from bidsapp.outputs.derivatives import Output, Table, Writer
from bidsapp.results import OutputSpace, Results, StepResult
from bidsapp.steps.conform import Conformed
from bidsapp.steps.coregister import Coregistered
from bidsapp.steps.normalise import Normalised
from bidsapp.steps.restore import Restored


@dataclass(frozen=True)
class Exported(StepResult):
    #: On the native grid, by the outputs' names: their files, or the rows of a table.
    values: Mapping[str, Any] = field(default_factory=dict)
    tables: tuple[Table, ...] = ()


def export(
    scan: Scan, conformed: Conformed, coregistered: Coregistered, results: Results, folder: Path
) -> Exported:
    affine, tables = conformed.reference.conformed.native_affine, []
    writer = Writer(folder, scan.id, affine, coregistered.sources)

    def write(output: Output) -> Any:
        path = writer.write(output)
        if isinstance(output, Table):
            tables.append(output)
            return output.rows
        return path

    values = {name: v for result in results.values() for name, v in result.outputs(write).items()}
    return Exported(values, tuple(tables), files=tuple(writer.written))


def export_in(
    scan: Scan,
    coregistered: Coregistered,
    restored: Restored,
    normalised: Normalised,
    results: Results,
    template: Template,
    folder: Path,
) -> Exported:
    """The images in one output space, unless the normalisation to it failed."""
    if not normalised.succeeded:
        return Exported()
    grid, warp, native = read_grid(template.grid), normalised.warp, coregistered.images
    share, *images = warp.resample([restored.segmentation.mask, *native.values()], grid)
    segmentation = label_voxels(restored.posterior, share.like(share.data > 0.5), warp.to_scan)
    space = OutputSpace(warp, segmentation, dict(zip(native, images, strict=True)))
    writer = Writer(
        folder, scan.id, grid.affine, coregistered.sources, template.space, template.address
    )
    for result in results.values():
        for image in result.images_in(space):
            writer.write(image)
    return Exported(files=tuple(writer.written))
