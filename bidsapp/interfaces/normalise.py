"""Registration to one template."""

from pathlib import Path
from typing import Any

import numpy as np
import torch
from nipype.interfaces.base import File, traits

from bidsapp.dataset import names
from bidsapp.imaging.storage import load
from bidsapp.imaging.warp import write_warp
from bidsapp.inference.normalise import load_target, normalise
from bidsapp.inference.posterior import Posterior
from bidsapp.interfaces.step import DeviceInputs, Step, StepOutputs
from bidsapp.reports.flags import normalisation_flags


class NormaliseInputs(DeviceInputs):
    posterior = File(exists=True, mandatory=True)
    image = File(exists=True, mandatory=True)
    from_frame = traits.List(mandatory=True)
    template = File(exists=True, mandatory=True)
    model = File(exists=True, mandatory=True)
    cache = traits.Str(mandatory=True, nohash=True, desc="a folder for the template's structures")
    scan = traits.Str(mandatory=True)
    contrast = traits.Str(mandatory=True)
    space = traits.Str(mandatory=True, desc="as transforms spell it")


class NormaliseOutputs(StepOutputs):
    warp = File(exists=True)
    succeeded = traits.Bool()
    files = traits.List(File(exists=True))


class Normalise(Step):
    input_spec, output_spec = NormaliseInputs, NormaliseOutputs

    def work(self, folder: Path) -> dict[str, Any]:
        inputs, device = self.inputs, torch.device(self.inputs.device)
        target = load_target(Path(inputs.template), Path(inputs.model), Path(inputs.cache), device)
        posterior, image = Posterior.load(inputs.posterior), load(inputs.image)
        warp, measures = normalise(posterior, image, np.array(inputs.from_frame), target, device)
        flags = normalisation_flags(measures, inputs.space)
        files = []
        if not flags:  # fMRIPrep would use the transforms unchecked
            ends = [(inputs.contrast, inputs.space), (inputs.space, inputs.contrast)]
            files = [folder / f"{inputs.scan}_{names.transform(*end, '.h5')}" for end in ends]
            write_warp(warp, *files)
        return {
            "warp": warp.save(folder / "warp.npz"),
            "succeeded": not flags,
            "files": [*map(str, files)],
            "findings": {"measures": measures, "flags": flags},
        }
