"""The affine, the network, and the way back to the native grid."""

from pathlib import Path
from typing import Any

import numpy as np
import torch
from nipype.interfaces.base import File, traits

from bidsapp.imaging.storage import load
from bidsapp.inference.align import align
from bidsapp.inference.assess import assess
from bidsapp.inference.model_file import load_model
from bidsapp.inference.posterior import Posterior
from bidsapp.inference.restore import brain_mask, label_voxels, volumes_mm3
from bidsapp.inference.segment import segment
from bidsapp.inference.strip import Regions
from bidsapp.interfaces.step import DeviceInputs, Step, StepInputs, StepOutputs


class AlignInputs(StepInputs):
    image = File(exists=True, mandatory=True)
    regions = File(exists=True, mandatory=True)


class AlignOutputs(StepOutputs):
    from_frame = traits.List()


class Align(Step):
    input_spec, output_spec = AlignInputs, AlignOutputs

    def work(self, folder: Path) -> dict[str, Any]:
        result = align(Regions.load(self.inputs.regions), load(self.inputs.image).grid)
        return {"from_frame": result.affine.tolist(), "findings": {"measures": result.measures}}


class NetworkInputs(DeviceInputs):
    image = File(exists=True, mandatory=True)
    contrast = traits.Enum("T1w", "T2w", mandatory=True)
    t2w = File(exists=True, desc="beside a T1w")
    t2w_usable = traits.Bool(False, usedefault=True)
    from_frame = traits.List(mandatory=True)
    model = File(exists=True, mandatory=True)
    model_checksum = traits.Str()


class SegmentInputs(NetworkInputs):
    regions = File(exists=True, mandatory=True)


class SegmentOutputs(StepOutputs):
    posterior = File(exists=True)


class Segment(Step):
    input_spec, output_spec = SegmentInputs, SegmentOutputs

    def work(self, folder: Path) -> dict[str, Any]:
        images = {self.inputs.contrast: load(self.inputs.image)}
        remarks = []
        if self.inputs.t2w_usable:
            images["T2w"] = load(self.inputs.t2w)
        elif self.optional("t2w"):
            remarks.append("The network saw the T1w alone: the T2w does not cover or match it.")
        posterior = segment(
            load_model(Path(self.inputs.model)),
            images,
            Regions.load(self.inputs.regions),
            np.array(self.inputs.from_frame),
            torch.device(self.inputs.device),
        )
        return {
            "posterior": posterior.save(folder / "posterior.npz"),
            "findings": {"remarks": remarks},
        }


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
        given, t2w = self.optional("mask"), self.optional("t2w")
        result = label_voxels(
            posterior, load(given) if given else brain_mask(posterior, image.grid)
        )
        regions = Regions.load(self.inputs.regions)
        return {
            "segmentation": result.save(folder / "segmentation.npz"),
            "volumes": [*map(list, volumes_mm3(result, posterior, self.inputs.stripped).items())],
            "findings": {"measures": assess(result, posterior, regions, image, t2w and load(t2w))},
        }
