"""The whole segmentation as one interface, for other people's Nipype workflows."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from bidsapp.api import segment
from bidsapp.dataset.named import FILE_INPUTS
from bidsapp.imaging.files.storage import write_nifti
from bidsapp.imaging.files.transform_files import write_affine
from bidsapp.interfaces.base import WorkInputs, WorkInterface
from bidsapp.interfaces.boundary import as_fields, output_traits
from bidsapp.options import Option, Options
from bidsapp.outputs.derivatives import Image, Images, Surfaces, Transform
from bidsapp.outputs.gifti import extension_of, write_gifti
from bidsapp.workflows.stages import declared_outputs


def _trait(option: Option[Any]) -> Any:
    if option.choices:
        return traits.Enum(option.default, option.choices, usedefault=True, desc=option.help)
    kind = traits.Bool if option.type is bool else traits.Any
    return kind(option.default, usedefault=True, desc=option.help)


def _spec(name: str, base: type, members: dict[str, Any]) -> Any:
    return type(name, (base,), {"__module__": __name__, **members})


_files = {n: traits.Either(File(exists=True), traits.List(File(exists=True))) for n in FILE_INPUTS}
_options = {name: _trait(option) for name, option in Options.declared().items()}
SegmentImageInputs = _spec(
    "SegmentImageInputs", WorkInputs, {**_files, "age_months": traits.Float(), **_options}
)
SegmentImageOutputs = _spec("SegmentImageOutputs", TraitedSpec, output_traits(declared_outputs()))


class SegmentImage(WorkInterface):
    input_spec, output_spec = SegmentImageInputs, SegmentImageOutputs

    def work(self, folder: Path) -> dict[str, Any]:
        arguments = self.inputs.get_traitsfree()
        del arguments["num_threads"], arguments["use_gpu"]
        values = {name: v for name, v in vars(segment(**arguments)).items() if v is not None}
        for name, value in values.items():
            kind = declared_outputs().get(name)
            if kind is Image:
                values[name] = write_nifti(value, folder / f"{name}.nii.gz")
            elif kind == Images:
                # Users name their atlases, so those images get a folder of their own.
                own = folder if name == "probabilities" else folder / name
                values[name] = {n: write_nifti(v, own / f"{n}.nii.gz") for n, v in value.items()}
            elif kind == Surfaces:
                values[name] = {
                    n: write_gifti(v, folder / f"{n}{extension_of(v)}") for n, v in value.items()
                }
            elif kind is Transform:
                values[name] = write_affine(value, folder / f"{name}.txt")
        return as_fields(values, declared_outputs())
