"""The images of a scan in one space, under their final names, in the work folder."""

from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, TraitedSpec, traits

from bidsapp.dataset.templates import parse_spaces
from bidsapp.imaging.reading import read_grid
from bidsapp.imaging.resample import resample
from bidsapp.imaging.storage import load
from bidsapp.imaging.volume import Volume
from bidsapp.imaging.warp import Warp
from bidsapp.interfaces.step import Step, StepInputs
from bidsapp.labels import TISSUES, labels_of
from bidsapp.models.posterior import Posterior
from bidsapp.models.segmentation import Segmentation, label_voxels
from bidsapp.outputs import names
from bidsapp.outputs.derivatives import ImageWriter
from bidsapp.outputs.names import ScanId


class ExportInputs(StepInputs):
    image = File(exists=True, mandatory=True)
    t2w = File(exists=True)
    segmentation = File(exists=True, mandatory=True)
    posterior = File(exists=True, mandatory=True)
    stripped = traits.Bool(mandatory=True)
    sources = traits.List(traits.Dict(), mandatory=True, desc="a rejected T2w may be the last")
    about = traits.Dict(mandatory=True, desc="from workflows.scan.describe")


class ExportOutputs(TraitedSpec):
    files = traits.List(File(exists=True))


class Export(Step):
    output_spec = ExportOutputs

    def images(self) -> list[Volume]:
        return [load(path) for path in (self.inputs.image, self.optional("t2w")) if path]

    def write(
        self, writer: ImageWriter, images: list[Volume], result: Segmentation, posterior: Posterior
    ) -> dict[str, Any]:
        about = self.inputs.about
        made = {"Sources": [], "Model": about["model"]}
        for source, image in zip(self.inputs.sources, images, strict=False):
            places = (Path(name).relative_to(about["bids_dir"]) for name in source["files"])
            uris = [f"bids:raw:{place.as_posix()}" for place in places]
            stripped = self.inputs.stripped if image is images[0] else source["stripped"]
            sidecar = {"SkullStripped": stripped, "Sources": uris}
            writer.image(names.preproc(source["contrast"]), image, sidecar)
            made["Sources"] += uris
        writer.image(names.MASK, result.mask, {"Type": "Brain", **made, "Model": about["guide"]})
        name = names.structures(about["own_model"])
        writer.labels(name, result.structures, labels_of(posterior.classes), made)
        if about["tissues"]:
            writer.labels(names.TISSUES, result.tissues, TISSUES.values(), made)
            for tissue in TISSUES:
                writer.image(names.probseg(tissue), result.probability(tissue), made)
        return {"files": writer.written}


class ExportNativeInputs(ExportInputs):
    native_affine = traits.List(mandatory=True)


class ExportNative(Export):
    input_spec = ExportNativeInputs

    def work(self, folder: Path) -> dict[str, Any]:
        first, *others = self.images()
        return self.write(
            ImageWriter(
                folder, ScanId.parse(self.inputs.about["scan"]), np.array(self.inputs.native_affine)
            ),
            [first, *(resample(other, first.grid) for other in others)],
            Segmentation.load(self.inputs.segmentation),
            Posterior.load(self.inputs.posterior),
        )


class ExportStandardInputs(ExportInputs):
    warp = File(exists=True, mandatory=True)
    succeeded = traits.Bool(mandatory=True)
    space = traits.Str(mandatory=True)
    grid = File(exists=True, mandatory=True)
    reference = traits.Str(mandatory=True, desc="where the template is published")


class ExportStandard(Export):
    input_spec = ExportStandardInputs

    def work(self, folder: Path) -> dict[str, Any]:
        if not self.inputs.succeeded:
            return {"files": []}
        warp, grid = Warp.load(self.inputs.warp), read_grid(Path(self.inputs.grid))
        posterior = Posterior.load(self.inputs.posterior)
        native_mask = Segmentation.load(self.inputs.segmentation).mask
        mask, *images = warp.resample([native_mask, *self.images()], grid)
        result = label_voxels(posterior, mask.like(mask.data > 0.5), warp.to_scan)
        scan, (space,) = ScanId.parse(self.inputs.about["scan"]), parse_spaces([self.inputs.space])
        writer = ImageWriter(folder, scan, grid.affine, space, self.inputs.reference)
        return self.write(writer, images, result, posterior)
