"""The pipeline for one image, without BIDS or Nipype."""

from dataclasses import dataclass
from pathlib import Path

import nibabel as nb
import numpy as np
import torch

from bidsapp.dataset.scans import model_path
from bidsapp.errors import UsageError
from bidsapp.imaging.storage import to_nifti
from bidsapp.imaging.volume import Volume
from bidsapp.installed import shipped_model
from bidsapp.labels import TISSUES
from bidsapp.models.custom import label_brain, view_brain
from bidsapp.models.devices import choose_device
from bidsapp.models.file import load_model, load_segmenter, require_contrasts
from bidsapp.models.segmentation import brain_mask, custom_volumes_mm3, label_voxels, volumes_mm3
from bidsapp.pipeline import preprocess
from bidsapp.qc.measures import assess, assess_custom
from bidsapp.qc.verdict import conclude


@dataclass(frozen=True)
class Result:
    """Images are on the grid of the T1w, or of the T2w where there is no T1w."""

    preproc: nb.Nifti1Image
    mask: nb.Nifti1Image
    #: None, and no probabilities, for a model of own labels that lacks the three tissues.
    tissues: nb.Nifti1Image | None
    structures: nb.Nifti1Image
    probabilities: dict[str, nb.Nifti1Image]
    volumes_mm3: dict[str, float | None]
    measures: dict[str, float | None]
    flags: list[str]


@torch.no_grad()
def segment(
    t1w: str | Path | None = None,
    t2w: str | Path | None = None,
    *,
    model: str | Path = "adult",
    device: str = "auto",
) -> Result:
    """Segment one person's T1w file, T2w file or both. A bad file raises `AnatsegError`."""
    paths = {contrast: Path(p) for contrast, p in (("T1w", t1w), ("T2w", t2w)) if p is not None}
    if not paths:
        raise UsageError("segment needs a T1w or a T2w")
    chosen, place = load_segmenter(model_path(str(model))), choose_device(device)
    custom = chosen.spec.custom
    segmenter = load_model(shipped_model("adult")) if custom else chosen
    head = preprocess({contrast: [[path]] for contrast, path in paths.items()}, place)
    image, found = head.reference, head.stripped
    posterior = head.posterior(segmenter, place)
    result = label_voxels(posterior, found.mask or brain_mask(posterior, image.grid))
    volumes = checked = volumes_mm3(result, posterior, found.stripped)
    measures = assess(result, posterior, head.regions, image, head.t2w)
    if custom:
        require_contrasts(chosen.spec, head.images, next(iter(paths.values())))
        brain = view_brain(chosen, head.images, result.mask, head.alignment.affine)
        posterior, shipped = label_brain(chosen, brain, place), result
        result = label_voxels(posterior, shipped.mask)
        volumes = custom_volumes_mm3(chosen.spec, result, checked)
        measures |= assess_custom(result, posterior, shipped)
    findings = [*head.findings, {"measures": measures}]
    verdict = conclude(findings, checked, next(iter(head.images)), None, segmenter.spec.name)

    def native(volume: Volume) -> nb.Nifti1Image:
        return to_nifti(np.asarray(volume.stored_like(head.native_affine).data), head.native_affine)

    tissues = TISSUES if custom is None or custom.tissues else {}
    return Result(
        preproc=native(image),
        mask=native(result.mask),
        tissues=native(result.tissues) if tissues else None,
        structures=native(result.structures),
        probabilities={tissue: native(result.probability(tissue)) for tissue in tissues},
        volumes_mm3=volumes,
        measures=verdict.measures,
        flags=verdict.flags,
    )
