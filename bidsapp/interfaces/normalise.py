"""Registration to one template."""

from pathlib import Path
from typing import Any

import numpy as np
import torch
from nipype.interfaces.base import File, traits

from bidsapp.imaging.storage import load
from bidsapp.imaging.warp import write_warp
from bidsapp.interfaces.step import DeviceInputs, Step, StepOutputs
from bidsapp.models.posterior import Posterior
from bidsapp.outputs import names
from bidsapp.qc.flags import normalisation_flags, template_flags
from bidsapp.steps.normalise import normalise
from bidsapp.steps.strip import Regions
from bidsapp.steps.template import label_t1w, load_target


class NormaliseInputs(DeviceInputs):
    posterior = File(exists=True, mandatory=True)
    image = File(exists=True, mandatory=True)
    mni_to_scan = traits.List(mandatory=True)
    template = File(exists=True, mandatory=True)
    regions = File(exists=True, mandatory=True)
    t2w = File(exists=True, desc="if the posterior was made with one")
    lesion = File(exists=True)
    model = traits.Enum("adult", "infant", mandatory=True, desc="the one for the scan's age")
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
        target = load_target(Path(inputs.template), inputs.model, Path(inputs.cache), device)
        posterior, image = Posterior.load(inputs.posterior), load(inputs.image)
        mni_to_scan = np.array(inputs.mni_to_scan)
        if inputs.model == "infant" and self.optional("t2w"):
            # A T2w moves an infant's borders by about 1 mm from where a T1w alone, and so the
            # template, has them. Like is matched with like.
            posterior = label_t1w(
                "infant", image, Regions.load(inputs.regions), mni_to_scan, device
            )
        warp, measures = normalise(
            posterior, image, mni_to_scan, target, device, self.volume("lesion")
        )
        flags = template_flags(target.measures, inputs.space)
        flags = flags or normalisation_flags(measures, inputs.space)
        remark = f"The template of {inputs.space} was labelled by the {target.model} model."
        remarks = [remark] if "infant" in (target.model, inputs.model) else []
        files = []
        if not flags:  # fMRIPrep would use the transforms unchecked
            ends = [(inputs.contrast, inputs.space), (inputs.space, inputs.contrast)]
            files = [folder / f"{inputs.scan}_{names.transform(*end, '.h5')}" for end in ends]
            write_warp(warp, *files)
        return {
            "warp": warp.save(folder / "warp.npz"),
            "succeeded": not flags,
            "files": [*map(str, files)],
            "findings": {"measures": measures, "flags": flags, "remarks": remarks},
        }
