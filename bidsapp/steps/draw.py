"""The figures of a report."""

from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, traits

from bidsapp.imaging.reading import read_scan
from bidsapp.imaging.storage import load
from bidsapp.imaging.warp import Warp
from bidsapp.interfaces.step import Step, StepInputs, StepOutputs
from bidsapp.labels import labels_of
from bidsapp.models.file import read_spec
from bidsapp.models.segmentation import Segmentation
from bidsapp.outputs import names
from bidsapp.outputs.names import ScanId
from bidsapp.reports.figures import write_figure
from bidsapp.reports.panels import (
    Panel,
    lesion_panel,
    native_panels,
    normalisation_panel,
    thumbnail,
)


class DrawInputs(StepInputs):
    image = File(exists=True, mandatory=True)
    t2w = File(exists=True)
    lesion = File(exists=True)
    segmentation = File(exists=True, mandatory=True)
    tissues = File(exists=True, mandatory=True, desc="another segmentation, if that one has none")
    mni_to_scan = traits.List(mandatory=True)
    model = File(exists=True, mandatory=True)
    templates = traits.List(desc="pairs of a space and its image")
    warps = traits.List(File(exists=True), usedefault=True)
    scan = traits.Str(mandatory=True)


class DrawOutputs(StepOutputs):
    files = traits.List(File(exists=True))
    figures = traits.List(traits.Dict())


class Draw(Step):
    input_spec, output_spec = DrawInputs, DrawOutputs

    def work(self, folder: Path) -> dict[str, Any]:
        scan, mni_to_scan = ScanId.parse(self.inputs.scan), np.array(self.inputs.mni_to_scan)
        images = [load(path) for path in (self.inputs.image, self.optional("t2w")) if path]
        structures = Segmentation.load(self.inputs.segmentation).structures
        tissues = Segmentation.load(self.inputs.tissues).tissues
        labels = labels_of(read_spec(Path(self.inputs.model)).classes)

        panels = list(native_panels(images, tissues, structures, labels, mni_to_scan))
        if self.inputs.tissues != self.inputs.segmentation:
            panels = [panel for panel in panels if panel.name != "tissues"]
        if lesion := self.volume("lesion"):
            panels.insert(1, lesion_panel(images[0], tissues, lesion, mni_to_scan))
        for (space, path), warp in zip(self.inputs.templates, self.inputs.warps, strict=True):
            template = read_scan(Path(path)).volume
            panels.append(
                normalisation_panel(
                    space, images[0], tissues, template, Warp.load(warp), mni_to_scan
                )
            )
        figures = [_write(panel, scan, folder) for panel in panels]
        small = thumbnail(images[0], structures, labels, mni_to_scan)
        write_figure(small, (), folder / scan.figure(names.THUMBNAIL).name)
        return {"files": sorted(map(str, folder.glob("sub-*.jpg"))), "figures": figures}


def _write(panel: Panel, scan: ScanId, folder: Path) -> dict[str, Any]:
    def written(name: str, picture: Any) -> str:
        place = scan.figure(f"desc-{name}.jpg")
        if not (folder / place.name).exists():
            write_figure(picture, panel.slices.captions, folder / place.name)
        return place.as_posix()

    return {
        "name": panel.name,
        "title": panel.title,
        "caption": panel.caption,
        "flicker": panel.flicker,
        "legend": [[label.name, label.color] for label in panel.legend],
        "front": written(panel.name, panel.front),
        "back": written("scan" if panel.shares_back else f"{panel.name}Fixed", panel.back),
    }
