"""The steps that each contrast goes through, and the alignment of one to the other."""

from pathlib import Path
from typing import Any

import torch
from nipype.interfaces.base import File, traits

from bidsapp.dataset import names
from bidsapp.imaging.conform import conform
from bidsapp.imaging.storage import load, save
from bidsapp.imaging.warp import write_affine
from bidsapp.inference.coregister import coregister
from bidsapp.inference.correct import correct
from bidsapp.inference.model_file import load_model
from bidsapp.inference.strip import Regions, strip
from bidsapp.interfaces.step import DeviceInputs, Step, StepInputs, StepOutputs
from bidsapp.reports.flags import input_findings, t2w_is_usable


class ConformInputs(StepInputs):
    runs = traits.List(traits.List(File(exists=True)), mandatory=True, desc="each run's echoes")
    checksum = traits.Str(desc="of the files, so that a change is seen whatever their dates")
    prefix = traits.Str("", usedefault=True, desc="of the names of measures")


class ConformOutputs(StepOutputs):
    image = File(exists=True)
    native_affine = traits.List()


class Conform(Step):
    input_spec, output_spec = ConformInputs, ConformOutputs

    def work(self, folder: Path) -> dict[str, Any]:
        result = conform([[Path(name) for name in echoes] for echoes in self.inputs.runs])
        return {
            "image": save(result.image, folder / "conformed.npz"),
            "native_affine": result.native_affine.tolist(),
            "findings": input_findings(result, self.inputs.prefix),
        }


class StripInputs(DeviceInputs):
    image = File(exists=True, mandatory=True)
    model = File(exists=True, mandatory=True)
    source = traits.Str(mandatory=True, hash_files=False, desc="names the scan in a refusal")
    mode = traits.Enum("auto", "force", "skip", usedefault=True)
    supplied_mask = File(exists=True)


class StripOutputs(StepOutputs):
    regions = File(exists=True)
    mask = File(desc="only where the mask is not to be drawn from the segmentation")
    mask_origin = traits.Enum("own", "supplied", "stripped")
    stripped = traits.Bool()


class Strip(Step):
    input_spec, output_spec = StripInputs, StripOutputs

    def work(self, folder: Path) -> dict[str, Any]:
        supplied = self.optional("supplied_mask")
        result = strip(
            load_model(Path(self.inputs.model)),
            load(self.inputs.image),
            torch.device(self.inputs.device),
            self.inputs.source,
            self.inputs.mode,
            supplied and Path(supplied),
        )
        return {
            "regions": result.regions.save(folder / "regions.npz"),
            "mask_origin": result.origin,
            "stripped": result.stripped,
            "findings": {"remarks": list(result.remarks)},
        } | ({"mask": save(result.mask, folder / "mask.npz")} if result.mask else {})


class CorrectBiasInputs(StepInputs):
    image = File(exists=True, mandatory=True)
    regions = File(exists=True, mandatory=True)
    prefix = traits.Str("", usedefault=True, desc="of the names of measures")


class CorrectBiasOutputs(StepOutputs):
    image = File(exists=True)


class CorrectBias(Step):
    input_spec, output_spec = CorrectBiasInputs, CorrectBiasOutputs

    def work(self, folder: Path) -> dict[str, Any]:
        image, regions = load(self.inputs.image), Regions.load(self.inputs.regions)
        image, measures = correct(image, regions, self.inputs.prefix)
        return {"image": save(image, folder / "corrected.npz"), "findings": {"measures": measures}}


class CoregisterInputs(StepInputs):
    t1w = File(exists=True, mandatory=True)
    t2w = File(exists=True, mandatory=True)
    t1w_regions = File(exists=True, mandatory=True)
    t2w_regions = File(exists=True, mandatory=True)
    scan = traits.Str(mandatory=True)


class CoregisterOutputs(StepOutputs):
    image = File(exists=True, desc="the T2w's own voxels, placed in the T1w's world")
    usable = traits.Bool()
    files = traits.List(File(exists=True))


class Coregister(Step):
    input_spec, output_spec = CoregisterInputs, CoregisterOutputs

    def work(self, folder: Path) -> dict[str, Any]:
        regions = Regions.load(self.inputs.t1w_regions), Regions.load(self.inputs.t2w_regions)
        result = coregister(load(self.inputs.t1w), load(self.inputs.t2w), *regions)
        name = f"{self.inputs.scan}_{names.transform('T2w', 'T1w', '.txt')}"
        return {
            "image": save(result.image, folder / "aligned.npz"),
            "usable": t2w_is_usable(result.measures),
            "files": [str(write_affine(result.transform, folder / name))],
            "findings": {"measures": result.measures},
        }
