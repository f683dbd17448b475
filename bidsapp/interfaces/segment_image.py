"""The whole segmentation as one interface, for other people's Nipype workflows."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from bidsapp.api import segment
from bidsapp.imaging.storage import write_nifti
from bidsapp.interfaces.step import DeviceInputs, Step


class SegmentImageInputs(DeviceInputs):
    t1w = File(exists=True)
    t2w = File(exists=True)
    model = traits.Str("adult", usedefault=True, desc="a shipped model's name, or a path")


class SegmentImageOutputs(TraitedSpec):
    preproc = File(exists=True)
    mask = File(exists=True)
    tissues = File(exists=True, desc="1 GM, 2 WM, 3 CSF")
    structures = File(exists=True)
    probabilities = traits.List(File(exists=True), desc="GM, WM, CSF")
    flags = traits.List(traits.Str())


class SegmentImage(Step):
    input_spec, output_spec = SegmentImageInputs, SegmentImageOutputs

    def work(self, folder: Path) -> dict[str, Any]:
        inputs = self.inputs
        files = self.optional("t1w"), self.optional("t2w")
        result = segment(*files, model=inputs.model, device=inputs.device)
        return {
            **{
                name: write_nifti(getattr(result, name), folder / f"{name}.nii.gz")
                for name in ("preproc", "mask", "tissues", "structures")
                if getattr(result, name) is not None
            },
            "probabilities": [
                str(write_nifti(image, folder / f"{tissue}.nii.gz"))
                for tissue, image in result.probabilities.items()
            ],
            "flags": result.flags,
        }
