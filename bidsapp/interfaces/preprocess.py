"""The steps from a scan's files to its corrected images in one world."""

from pathlib import Path
from typing import Any

import torch
from nipype.interfaces.base import File, traits

from bidsapp.imaging.storage import load, save
from bidsapp.imaging.warp import write_affine
from bidsapp.interfaces.step import DeviceInputs, Step, StepInputs, StepOutputs
from bidsapp.outputs import names
from bidsapp.pipeline import join_t2w
from bidsapp.qc.inputs import input_findings
from bidsapp.steps.conform import Acquired, gather
from bidsapp.steps.correct import correct
from bidsapp.steps.strip import Regions, SuppliedMask, is_stripped, strip


class ChooseInputs(DeviceInputs):
    candidates = traits.List(mandatory=True, desc="pairs of a contrast and its candidates")
    checksum = traits.Str(desc="of the files, so that a change is seen whatever their dates")
    stripper = File(exists=True, desc="so that a change of it is seen")
    supplied_mask = File()
    lesions = traits.List(File(), usedefault=True)


class ChooseOutputs(StepOutputs):
    contrast = traits.Enum("T1w", "T2w", desc="of the image that gives the native grid")
    image = File(exists=True)
    regions = File(exists=True)
    native_affine = traits.List()
    t2w = File(exists=True, desc="beside a T1w")
    t2w_regions = File(exists=True)
    lesion = File(exists=True)
    sources = traits.List(traits.Dict(), desc="one for each image")


def _source(contrast: str, acquired: Acquired) -> dict[str, Any]:
    conformed = acquired.conformed
    grid = conformed.image.stored_like(conformed.native_affine).grid
    sizes = " x ".join(f"{zoom:.2f}" for zoom in grid.zooms)
    return {
        "contrast": contrast,
        "files": [*map(str, acquired.files)],
        "runs": len(acquired.runs),
        "grid": f"{' x '.join(map(str, grid.shape))} voxels of {sizes} mm",
    }


class Choose(Step):
    input_spec, output_spec = ChooseInputs, ChooseOutputs

    def work(self, folder: Path) -> dict[str, Any]:
        mask = self.optional("supplied_mask")
        gathered = gather(
            dict(self.inputs.candidates),
            torch.device(self.inputs.device),
            mask and SuppliedMask.read(Path(mask)),
            [*map(Path, self.inputs.lesions)],
        )
        (contrast, first), *others = gathered.images.items()
        sources = {name: _source(name, image) for name, image in gathered.images.items()}
        outputs = {
            "contrast": contrast,
            "image": save(first.conformed.image, folder / "conformed.npz"),
            "regions": first.regions.save(folder / "regions.npz"),
            "native_affine": first.conformed.native_affine.tolist(),
            "sources": list(sources.values()),
            "findings": input_findings(gathered),
        }
        for name, other in others:  # `Strip` settles whether the first is stripped
            sources[name]["stripped"] = is_stripped(other.conformed.image, other.regions)
            outputs["t2w"] = save(other.conformed.image, folder / "t2w.npz")
            outputs["t2w_regions"] = other.regions.save(folder / "t2w_regions.npz")
        if gathered.lesion:
            outputs["lesion"] = save(gathered.lesion, folder / "lesion.npz")
        return outputs


class StripInputs(StepInputs):
    image = File(exists=True, mandatory=True)
    regions = File(exists=True, mandatory=True)
    mode = traits.Enum("auto", "force", "skip", usedefault=True)
    supplied_mask = File(exists=True)


class StripOutputs(StepOutputs):
    mask = File(desc="only where the mask is not to be drawn from the segmentation")
    mask_origin = traits.Enum("own", "supplied", "stripped")
    stripped = traits.Bool()


class Strip(Step):
    input_spec, output_spec = StripInputs, StripOutputs

    def work(self, folder: Path) -> dict[str, Any]:
        supplied = self.optional("supplied_mask")
        result = strip(
            load(self.inputs.image),
            Regions.load(self.inputs.regions),
            self.inputs.mode,
            supplied and SuppliedMask.read(Path(supplied)),
        )
        return {
            "mask_origin": result.origin,
            "stripped": result.stripped,
            "findings": {"remarks": list(result.remarks)},
        } | ({"mask": save(result.mask, folder / "mask.npz")} if result.mask else {})


class CorrectBiasInputs(StepInputs):
    image = File(exists=True, mandatory=True)
    regions = File(exists=True, mandatory=True)
    contrast = traits.Enum("T1w", "T2w", mandatory=True)
    lesion = File(exists=True)


class CorrectBiasOutputs(StepOutputs):
    image = File(exists=True)


class CorrectBias(Step):
    input_spec, output_spec = CorrectBiasInputs, CorrectBiasOutputs

    def work(self, folder: Path) -> dict[str, Any]:
        image, regions = load(self.inputs.image), Regions.load(self.inputs.regions)
        image, measures = correct(image, regions, self.inputs.contrast, self.volume("lesion"))
        return {"image": save(image, folder / "corrected.npz"), "findings": {"measures": measures}}


class CoregisterInputs(StepInputs):
    t1w = File(exists=True, mandatory=True)
    t1w_regions = File(exists=True, mandatory=True)
    t2w = File(exists=True, desc="unset if the choice left only one contrast")
    t2w_regions = File(exists=True)
    lesion = File(exists=True)
    scan = traits.Str(mandatory=True)


class CoregisterOutputs(StepOutputs):
    image = File(exists=True, desc="the T2w's own voxels in the T1w's world, unless it is rejected")
    files = traits.List(File(exists=True))


class Coregister(Step):
    input_spec, output_spec = CoregisterInputs, CoregisterOutputs

    def work(self, folder: Path) -> dict[str, Any]:
        if (t2w := self.volume("t2w")) is None:
            return {"files": [], "findings": {}}
        of_t1w, of_t2w = map(Regions.load, (self.inputs.t1w_regions, self.inputs.t2w_regions))
        joined = join_t2w(load(self.inputs.t1w), t2w, of_t1w, of_t2w, self.volume("lesion"))
        if joined.image is None:
            return {"files": [], "findings": joined.findings}
        name = f"{self.inputs.scan}_{names.transform('T2w', 'T1w', '.txt')}"
        return {
            "image": save(joined.image, folder / "aligned.npz"),
            "files": [str(write_affine(joined.transform, folder / name))],
            "findings": joined.findings,
        }
