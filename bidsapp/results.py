"""What every step returns. A result declares its own outputs, measures and figures."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from inspect import getmembers
from pathlib import Path
from typing import Any, ClassVar, get_args, get_type_hints

from bidsapp.anatomy.segmentation import Segmentation
from bidsapp.imaging.grids.volume import Volume
from bidsapp.imaging.registration.warp import Warp
from bidsapp.outputs.derivatives import SEVERAL, Image, Images, Output
from bidsapp.outputs.quantities import Quantities
from bidsapp.qc.findings import Findings
from bidsapp.reports.layers import Layer, Outlines
from bidsapp.reports.panels import Panel, View

_KINDS = {hint: kind for kind in (*get_args(Output), *SEVERAL) for hint in (kind, kind | None)}


@dataclass(frozen=True)
class OutputSpace:
    """The warp to one output space, and what is already on that space's grid."""

    warp: Warp
    #: The shipped segmenter's, whatever a custom model adds.
    segmentation: Segmentation
    #: The preprocessed ones, by contrast.
    images: Mapping[str, Volume]

    def carry(self, native: Volume) -> Volume:
        """Floats are interpolated. Labels take the nearest voxel, and end at the brain mask."""
        if native.data.dtype.kind == "f":
            return self.warp.resample([native], self.segmentation.mask.grid)[0]
        return self.warp.resample_labels(native, self.segmentation.mask)


@dataclass(frozen=True, kw_only=True)
class StepResult:
    """A field or a property whose type is an `Output`, or one of `SEVERAL`, is an output.

    It is written to the output folder, and the three APIs offer it under its name. It may be None.
    """

    #: What the measures in its findings mean.
    MEASURES: ClassVar[Quantities] = {}

    findings: Findings = field(default_factory=Findings)
    #: What the step itself wrote for the output folder, under final names.
    files: tuple[Path, ...] = ()
    #: False leaves it out of the methods paragraph.
    succeeded: bool = True

    @classmethod
    def declared(cls) -> dict[str, Any]:
        """The kind of each output, by its name."""
        hints = get_type_hints(cls)
        for name, member in getmembers(cls, lambda member: isinstance(member, property)):
            hints[name] = get_type_hints(member.fget).get("return")
        return {name: _KINDS[hint] for name, hint in hints.items() if hint in _KINDS}

    def outputs(self, convert: Callable[[Output], Any]) -> dict[str, Any]:
        """The outputs that are not None, each converted. `SEVERAL` become a dictionary."""
        return {
            name: {key: convert(one) for key, one in value} if kind in SEVERAL else convert(value)
            for name, kind in self.declared().items()
            if (value := getattr(self, name))
        }

    def output_images(self) -> Iterator[Image]:
        for name, kind in self.declared().items():
            if kind == Images:
                yield from (image for _, image in getattr(self, name))
            elif kind is Image and (image := getattr(self, name)):
                yield image

    def images_in(self, space: OutputSpace) -> Iterator[Image]:
        """The output images in a space. A result that can draw them anew there overrides this."""
        return (replace(one, volume=space.carry(one.volume)) for one in self.output_images())

    def panels(self, view: View) -> Iterable[Panel]:
        """The figures that this result adds to the report."""
        return ()

    def layers(self) -> Iterable[Layer | Outlines]:
        """The overlays that this result adds to the report's viewer."""
        return ()


#: By name, in the order of the pipeline.
Results = Mapping[str, StepResult]
