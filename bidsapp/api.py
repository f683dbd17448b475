"""The pipeline for one scan, in this process and without files."""

from dataclasses import dataclass, field
from pathlib import Path

import nibabel as nb
import numpy as np

from bidsapp.imaging.storage import to_nifti
from bidsapp.imaging.volume import Volume
from bidsapp.interfaces.step import Resources
from bidsapp.labels import TISSUES
from bidsapp.models.choice import ModelChoice
from bidsapp.outputs.morphometry import Morphometry
from bidsapp.settings import StripMode
from bidsapp.steps.inputs import Paths, ScanInputs, one_file_a_run
from bidsapp.workflows.options import Options
from bidsapp.workflows.pipeline import InMemory
from bidsapp.workflows.stages import init_stages_wf


@dataclass(frozen=True)
class Result:
    """Images are on the grid of the T1w, or of the T2w where there is no T1w."""

    preproc: nb.Nifti1Image
    mask: nb.Nifti1Image
    #: None, and no probabilities, for a custom model that lacks the three tissues.
    tissues: nb.Nifti1Image | None
    structures: nb.Nifti1Image
    probabilities: dict[str, nb.Nifti1Image]
    volumes_mm3: dict[str, float | None]
    measures: dict[str, float | None]
    flags: list[str]
    remarks: list[str] = field(default_factory=list)
    #: None for a model that knows no lesions.
    lesions: nb.Nifti1Image | None = None
    #: The structures with the cortex in parcels. None, like the next two, without `cortex`.
    parcels: nb.Nifti1Image | None = None
    thickness: nb.Nifti1Image | None = None
    #: By the parcel's name, its `volume_mm3`, `thickness_mm` and `area_mm2`.
    morphometry: Morphometry | None = None


def segment(
    t1w: Paths = None,
    t2w: Paths = None,
    *,
    model: str | Path = "auto",
    device: str = "auto",
    age_months: float | None = None,
    brain_mask: str | Path | None = None,
    lesion_masks: Paths = None,
    skull_strip_mode: StripMode = "auto",
    cortex: bool = True,
) -> Result:
    """Segment one person's T1w, T2w or both: a file, or a list with one for each run.

    A bad file raises `AnatsegError`.
    """
    runs = one_file_a_run({"T1w": t1w, "T2w": t2w})
    inputs = ScanInputs.named(runs, age_months, brain_mask, lesion_masks)
    resources = Resources(str(device))
    options = Options(ModelChoice.of(model), resources, skull_strip_mode, cortex=cortex)
    results = InMemory(init_stages_wf(options), resources.device, inputs=inputs)
    verdict, labelled = results["assessed"].verdict, results[options.labelled]
    affine = results["conformed"].reference.conformed.native_affine

    def native(volume: Volume) -> nb.Nifti1Image:
        return to_nifti(np.asarray(volume.stored_like(affine).data), affine)

    segmentation, tissues = labelled.segmentation, TISSUES if labelled.has_tissues else {}
    outlines, measured = results["lesioned"].outlines, results["measured"] if cortex else None
    return Result(
        preproc=native(results["preprocessed"].reference),
        mask=native(segmentation.mask),
        tissues=native(segmentation.tissues) if tissues else None,
        structures=native(segmentation.structures),
        probabilities={tissue: native(segmentation.probability(tissue)) for tissue in tissues},
        volumes_mm3=dict(verdict.volumes),
        measures=dict(verdict.measures),
        flags=[*map(str, verdict.flags)],
        remarks=list(verdict.remarks),
        lesions=native(outlines.both) if outlines else None,
        parcels=native(measured.dseg) if measured else None,
        thickness=native(measured.thickness) if measured else None,
        morphometry=measured.morphometry if measured else None,
    )
