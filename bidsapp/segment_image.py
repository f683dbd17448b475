"""The whole segmentation as one interface, for other people's Nipype workflows."""

from pathlib import Path
from typing import Any, get_args

from nipype.interfaces.base import File, TraitedSpec, traits

from bidsapp.api import segment
from bidsapp.imaging.storage import write_nifti
from bidsapp.interfaces.base import WorkInputs, WorkInterface
from bidsapp.settings import StripMode


def _files(description: str) -> Any:
    return traits.Either(File(exists=True), traits.List(File(exists=True)), desc=description)


class SegmentImageInputs(WorkInputs):
    t1w = _files("one for each run")
    t2w = _files("one for each run")
    model = traits.Str("auto", usedefault=True, desc="auto, a shipped model's name, or a path")
    age_months = traits.Float()
    brain_mask = File(exists=True)
    lesion_masks = _files("kept out of the bias fit and the registrations")
    skull_strip_mode = traits.Enum(*get_args(StripMode), usedefault=True)
    cortex = traits.Bool(True, usedefault=True, desc="whether parcels and thickness are wanted")


class SegmentImageOutputs(TraitedSpec):
    preproc = File(exists=True)
    mask = File(exists=True)
    tissues = File(exists=True, desc="1 GM, 2 WM, 3 CSF")
    structures = File(exists=True)
    lesions = File(exists=True)
    parcels = File(exists=True)
    thickness = File(exists=True)
    morphometry = traits.Dict()
    probabilities = traits.List(File(exists=True), desc="GM, WM, CSF")
    flags = traits.List(traits.Str())
    remarks = traits.List(traits.Str())


class SegmentImage(WorkInterface):
    input_spec, output_spec = SegmentImageInputs, SegmentImageOutputs

    def work(self, folder: Path) -> dict[str, Any]:
        arguments = self.inputs.get_traitsfree()
        del arguments["num_threads"], arguments["use_gpu"]
        result = segment(**arguments)

        def written(name: str, image: Any) -> str:
            return str(write_nifti(image, folder / f"{name}.nii.gz"))

        fields = "preproc", "mask", "tissues", "structures", "lesions", "parcels", "thickness"
        images = {name: getattr(result, name) for name in fields}
        return {
            **{name: written(name, image) for name, image in images.items() if image is not None},
            "probabilities": [written(*item) for item in result.probabilities.items()],
            "morphometry": dict(result.morphometry or {}),
            "flags": result.flags,
            "remarks": result.remarks,
        }
