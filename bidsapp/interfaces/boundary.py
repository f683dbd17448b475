"""Where a user's own workflow meets the steps: paths in, and paths out."""

import hashlib
from dataclasses import replace
from pathlib import Path
from typing import Any

from nipype.interfaces.base import DynamicTraitedSpec, File, SimpleInterface, TraitedSpec, traits
from nipype.interfaces.io import add_traits

from bidsapp.contrasts import CONTRASTS, SECONDARY
from bidsapp.errors import refuse
from bidsapp.files import sha256
from bidsapp.imaging.reading import checksums
from bidsapp.interfaces.stored import Store
from bidsapp.labels import TISSUES
from bidsapp.outputs import names
from bidsapp.steps.inputs import ScanInputs, as_paths, one_file_a_run
from bidsapp.steps.normalise import Normalised
from bidsapp.text import describe_unreadable

INPUT_FIELDS = (*(c.lower() for c in CONTRASTS), "age_months", "brain_mask", "lesion_masks")
#: The native images whose names are the same for every scan and model.
IMAGE_FIELDS = {
    "mask": names.MASK,
    "tissues": names.TISSUES,
    "lesions": names.LESIONS,
    "thickness": names.THICKNESS,
}
_COREGISTRATIONS = {f"{contrast.lower()}2anat_xfm": contrast for contrast in SECONDARY}


class CollectOutputs(TraitedSpec):
    inputs = traits.Any()


def _checksum(path: Path) -> str:
    try:
        return sha256(path)
    except OSError as error:
        raise refuse(path, describe_unreadable(path, error)) from error


class Collect(SimpleInterface):
    """Run it every time: it reads the files, so that the steps after it see any change."""

    input_spec, output_spec = DynamicTraitedSpec, CollectOutputs

    def __init__(self) -> None:
        super().__init__()
        add_traits(self.inputs, INPUT_FIELDS)
        # A node runs in a folder of its own, where a relative path means nothing.
        self.origin = Path.cwd()

    def _run_interface(self, runtime: Any) -> Any:
        given = self.inputs.get_traitsfree()
        age = given.pop("age_months", None)
        paths = {
            name: [self.origin / path for path in as_paths(name, given.get(name))]
            for name in INPUT_FIELDS
            if name != "age_months"
        }
        runs = one_file_a_run({contrast: paths[contrast.lower()] for contrast in CONTRASTS})
        inputs = ScanInputs.named(runs, age, paths["brain_mask"], paths["lesion_masks"])
        # A broken lesion mask is flagged by the step that opens it, so it is not opened here.
        contents = [*map(_checksum, paths.pop("lesion_masks"))]
        contents += checksums(path for files in paths.values() for path in files)
        checksum = hashlib.sha256(repr(contents).encode()).hexdigest()
        self._results["inputs"] = replace(inputs, checksum=checksum)
        return runtime


class DeliverOutputs(DynamicTraitedSpec):
    preproc = File(exists=True)
    structures = File(exists=True)
    parcels = File(exists=True)
    probabilities = traits.List(File(exists=True))
    derivatives = traits.List(File(exists=True))
    template = traits.List(traits.Str())
    anat2std_xfm = traits.List(File(exists=True))
    std2anat_xfm = traits.List(File(exists=True))
    volumes_mm3 = traits.Dict()
    morphometry = traits.Dict()
    measures = traits.Dict()
    flags = traits.List(traits.Str())
    remarks = traits.List(traits.Str())
    methods = traits.List(traits.Str())


class Deliver(SimpleInterface):
    """It has an input for each of `results`; `labelled` names the one with the final labels."""

    input_spec, output_spec = DynamicTraitedSpec, DeliverOutputs

    def __init__(self, results: list[str], labelled: str) -> None:
        super().__init__()
        add_traits(self.inputs, results)
        self.results, self.labelled = results, labelled

    def _outputs(self) -> Any:
        return add_traits(super()._outputs(), [*IMAGE_FIELDS, *_COREGISTRATIONS])

    def _run_interface(self, runtime: Any) -> Any:
        results = {name: Store().read(getattr(self.inputs, name)) for name in self.results}
        native = {ending: str(path) for ending, path in results["exported"].by_ending.items()}
        contrast, verdict = results["preprocessed"].contrast, results["assessed"].verdict
        images = {
            "preproc": names.preproc(contrast),
            "structures": results[self.labelled].dseg_name,
            **IMAGE_FIELDS,
        }
        if (measured := results.get("measured")) and measured.is_published:
            images["parcels"] = names.PARCELS
        endings = {field: ending + names.IMAGE for field, ending in images.items()}
        endings |= {f: names.transform(c, contrast, ".txt") for f, c in _COREGISTRATIONS.items()}
        probsegs = (names.probseg(tissue) + names.IMAGE for tissue in TISSUES)
        warps = [r for r in results.values() if isinstance(r, Normalised) and r.succeeded]
        self._results.update(
            {field: native[ending] for field, ending in endings.items() if ending in native},
            probabilities=[native[ending] for ending in probsegs if ending in native],
            derivatives=[str(path) for result in results.values() for path in result.files],
            template=[warp.template.space.in_transforms for warp in warps],
            anat2std_xfm=[str(warp.files[0]) for warp in warps],
            std2anat_xfm=[str(warp.files[1]) for warp in warps],
            volumes_mm3=dict(verdict.volumes),
            morphometry=dict(measured.morphometry) if measured else {},
            measures=dict(verdict.measures),
            flags=[*map(str, verdict.flags)],
            remarks=list(verdict.remarks),
            methods=list(results["assessed"].methods),
        )
        return runtime
