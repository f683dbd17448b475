"""What every step returns. A result brings its own findings, files and figures."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bidsapp.imaging.volume import Volume
from bidsapp.imaging.warp import Warp
from bidsapp.models.choice import ModelFile
from bidsapp.models.segmentation import Segmentation
from bidsapp.outputs.derivatives import ImageWriter
from bidsapp.qc.findings import Findings
from bidsapp.reports.layers import Layer
from bidsapp.reports.panels import Panel, View


@dataclass(frozen=True)
class Destination:
    """One grid that results are written on: the native one, or an output space's."""

    writer: ImageWriter
    #: The segmenter's on that grid, whatever a custom model adds.
    segmentation: Segmentation
    #: None on the native grid.
    warp: Warp | None
    #: URIs of the images that were used.
    sources: tuple[str, ...]

    @property
    def mask(self) -> Volume:
        return self.segmentation.mask

    def carry_labels(self, native: Volume) -> Volume:
        """Labels or a mask on this grid, by the nearest voxel. A template has only the brain's."""
        return self.warp.resample_labels(native, self.mask) if self.warp else native

    def made_by(self, model: ModelFile) -> dict[str, Any]:
        """The sidecar of a model's output."""
        return {"Sources": list(self.sources), "Model": model.in_sidecars}


@dataclass(frozen=True, kw_only=True)
class StepResult:
    findings: Findings = field(default_factory=Findings)
    #: What the step itself wrote for the output folder, under final names.
    files: tuple[Path, ...] = ()
    #: False leaves it out of the methods paragraph.
    succeeded: bool = True

    def export(self, to: Destination) -> None:
        """Write the result's images and tables. Called once for each grid."""

    def panels(self, view: View) -> Iterable[Panel]:
        """Its figures in the report."""
        return ()

    def layers(self) -> Iterable[Layer]:
        """Its overlays in the report's viewer."""
        return ()


#: By name, in the order of the pipeline.
Results = Mapping[str, StepResult]
