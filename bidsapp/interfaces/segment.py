"""The affine, the network, and the way back to the native grid."""

from pathlib import Path
from typing import Any

import numpy as np
import torch
from nipype.interfaces.base import File, TraitedSpec, traits

from bidsapp.imaging.alignment import align
from bidsapp.imaging.storage import load
from bidsapp.interfaces.step import DeviceInputs, Step, StepInputs, StepOutputs
from bidsapp.models.file import load_model
from bidsapp.models.posterior import Posterior
from bidsapp.models.segmentation import brain_mask, label_voxels, volumes_mm3
from bidsapp.models.segmenter import segment
from bidsapp.qc.inputs import lesion_findings
from bidsapp.qc.measures import assess
from bidsapp.steps.strip import Regions


class AlignInputs(StepInputs):
    image = File(exists=True, mandatory=True)
    regions = File(exists=True, mandatory=True)
    lesion = File(exists=True)


class AlignOutputs(StepOutputs):
    mni_to_scan = traits.List()


class Align(Step):
    input_spec, output_spec = AlignInputs, AlignOutputs

    def work(self, folder: Path) -> dict[str, Any]:
        lesion = self.volume("lesion")
        result = align(Regions.load(self.inputs.regions), load(self.inputs.image).grid, lesion)
        findings = lesion_findings(lesion, result.affine) if lesion else {}
        findings["measures"] = findings.get("measures", {}) | result.measures
        return {"from_frame": result.affine.tolist(), "findings": findings}


class NetworkInputs(DeviceInputs):
    image = File(exists=True, mandatory=True)
    contrast = traits.Enum("T1w", "T2w", mandatory=True)
    t2w = File(exists=True, desc="beside a T1w")
    mni_to_scan = traits.List(mandatory=True)
    model = File(exists=True, mandatory=True)
    model_checksum = traits.Str()


class SegmentInputs(NetworkInputs):
    regions = File(exists=True, mandatory=True)


class SegmentOutputs(TraitedSpec):
    posterior = File(exists=True)


class Segment(Step):
    input_spec, output_spec = SegmentInputs, SegmentOutputs

    def work(self, folder: Path) -> dict[str, Any]:
        images = {self.inputs.contrast: load(self.inputs.image)}
        if t2w := self.volume("t2w"):
            images["T2w"] = t2w
        posterior = segment(
            load_model(Path(self.inputs.model)),
            images,
            Regions.load(self.inputs.regions),
            np.array(self.inputs.mni_to_scan),
            torch.device(self.inputs.device),
        )
        return {"posterior": posterior.save(folder / "posterior.npz")}


class RestoreInputs(StepInputs):
    posterior = File(exists=True, mandatory=True)
    regions = File(exists=True, mandatory=True)
    image = File(exists=True, mandatory=True)
    t2w = File(exists=True)
    mask = File(exists=True)
    stripped = traits.Bool(mandatory=True)


class RestoreOutputs(StepOutputs):
    segmentation = File(exists=True)
    volumes = traits.List(desc="pairs of a name and mm3")


class Restore(Step):
    input_spec, output_spec = RestoreInputs, RestoreOutputs

    def work(self, folder: Path) -> dict[str, Any]:
        posterior, image = Posterior.load(self.inputs.posterior), load(self.inputs.image)
        result = label_voxels(posterior, self.volume("mask") or brain_mask(posterior, image.grid))
        regions = Regions.load(self.inputs.regions)
        return {
            "segmentation": result.save(folder / "segmentation.npz"),
            "volumes": [*map(list, volumes_mm3(result, posterior, self.inputs.stripped).items())],
            "findings": {"measures": assess(result, posterior, regions, image, self.volume("t2w"))},
        }
