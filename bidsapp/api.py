"""The pipeline for one scan, in this process."""

import tempfile
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import nibabel as nb
import numpy as np

from bidsapp.anatomy.parcel_table import Morphometry
from bidsapp.dataset.named import Paths, named_scan
from bidsapp.imaging.files.storage import to_nifti
from bidsapp.interfaces.node import Resources
from bidsapp.options import Options, takes_options
from bidsapp.outputs.derivatives import Image, Output, Surface, Table
from bidsapp.workflows.pipeline import Context, InMemory
from bidsapp.workflows.stages import declared_outputs, init_stages_wf


@dataclass(frozen=True)
class Result:
    """Every output of the steps is an attribute, which is None if the scan does not have it.

    Those of the first releases are also fields. Images are on the grid of the T1w, or of the T2w
    where there is no T1w.
    """

    preproc: nb.Nifti1Image
    mask: nb.Nifti1Image
    tissues: nb.Nifti1Image | None
    structures: nb.Nifti1Image
    probabilities: dict[str, nb.Nifti1Image]
    volumes_mm3: dict[str, float | None]
    measures: dict[str, float | None]
    flags: list[str]
    remarks: list[str] = field(default_factory=list)
    lesions: nb.Nifti1Image | None = None
    parcels: nb.Nifti1Image | None = None
    thickness: nb.Nifti1Image | None = None
    morphometry: Morphometry | None = None


@takes_options
def segment(
    t1w: Paths = None,
    t2w: Paths = None,
    *,
    flair: Paths = None,
    device: str = "auto",
    age_months: float | None = None,
    brain_mask: str | Path | None = None,
    lesion_masks: Paths = None,
    corrected_structures: str | Path | None = None,
    **options: Any,
) -> Result:
    """Segment one person's T1w, T2w or both: a file, or a list with one for each run.

    A FLAIR beside them shows the lesions. A bad file raises `AnatsegError`.
    """
    stages = init_stages_wf(Context(Options.checked(**options), Resources(str(device))))
    scan = named_scan(
        age_months,
        t1w=t1w,
        t2w=t2w,
        flair=flair,
        brain_mask=brain_mask,
        lesion_masks=lesion_masks,
        corrected_structures=corrected_structures,
    )
    with tempfile.TemporaryDirectory(prefix="anatseg-") as folder:
        results = InMemory(stages, str(device), Path(folder), scan=scan)
        values = dict.fromkeys(declared_outputs()) | results["assessed"].verdict.plain()
    affine = results["conformed"].reference.conformed.native_affine

    def in_memory(output: Output) -> Any:
        if isinstance(output, Image):
            data = np.asarray(output.volume.stored_like(affine).data)
            return to_nifti(data, affine, description=output.description)
        if isinstance(output, Surface):
            return output.gifti
        return output.rows if isinstance(output, Table) else output.affine

    for name, kind in stages.gives.items():
        if kind.declared():
            values |= results[name].outputs(in_memory)
    result = Result(**{one.name: values[one.name] for one in fields(Result)})
    vars(result).update(values)
    return result
