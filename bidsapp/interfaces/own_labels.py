"""A model of a lab's own labels, run within the mask that the shipped models found."""

from pathlib import Path
from typing import Any

import numpy as np
import torch
from nipype.interfaces.base import File, traits

from bidsapp.imaging.storage import load
from bidsapp.interfaces.segment import NetworkInputs, RestoreOutputs
from bidsapp.interfaces.step import Step
from bidsapp.models.custom import label_brain, view_brain
from bidsapp.models.file import load_model, require_contrasts
from bidsapp.models.segmentation import Segmentation, custom_volumes_mm3, label_voxels
from bidsapp.qc.measures import assess_custom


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
        brain = view_brain(model, images, shipped.mask, np.array(inputs.mni_to_scan))
        posterior = label_brain(model, brain, torch.device(inputs.device))
        result = label_voxels(posterior, shipped.mask)
        volumes = custom_volumes_mm3(model.spec, result, dict(inputs.volumes))
        return {
            "posterior": posterior.save(folder / "posterior.npz"),
            "segmentation": result.save(folder / "segmentation.npz"),
            "volumes": [*map(list, volumes.items())],
            "findings": {"measures": assess_custom(result, posterior, shipped)},
        }
