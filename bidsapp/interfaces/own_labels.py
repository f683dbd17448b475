"""A model of a lab's own labels, run within the mask that the shipped models found."""

from pathlib import Path
from typing import Any

import numpy as np
import torch
from nipype.interfaces.base import File, traits

from bidsapp.imaging.storage import load
from bidsapp.inference.assess import assess_own
from bidsapp.inference.model_file import load_model, require_contrasts
from bidsapp.inference.own_labels import label_brain, view_brain
from bidsapp.inference.restore import Segmentation, label_voxels, own_volumes_mm3
from bidsapp.interfaces.segment import NetworkInputs, RestoreOutputs
from bidsapp.interfaces.step import Step


class LabelInputs(NetworkInputs):
    sources = traits.List(traits.Dict(), mandatory=True, desc="name the scan in a refusal")
    segmentation = File(exists=True, mandatory=True, desc="by the shipped model")
    volumes = traits.List(mandatory=True, desc="by the shipped model")


class LabelOutputs(RestoreOutputs):
    posterior = File(exists=True)


class Label(Step):
    input_spec, output_spec = LabelInputs, LabelOutputs

    def work(self, folder: Path) -> dict[str, Any]:
        inputs, model = self.inputs, load_model(Path(self.inputs.model))
        images = {inputs.contrast: load(inputs.image)}
        if t2w := self.volume("t2w"):
            images["T2w"] = t2w
        require_contrasts(model.spec, images, inputs.sources[0]["files"][0])
        shipped = Segmentation.load(inputs.segmentation)
        brain = view_brain(model, images, shipped.mask, np.array(inputs.from_frame))
        posterior = label_brain(model, brain, torch.device(inputs.device))
        result = label_voxels(posterior, shipped.mask)
        volumes = own_volumes_mm3(model.spec, result, dict(inputs.volumes))
        return {
            "posterior": posterior.save(folder / "posterior.npz"),
            "segmentation": result.save(folder / "segmentation.npz"),
            "volumes": [*map(list, volumes.items())],
            "findings": {"measures": assess_own(result, posterior, shipped)},
        }
