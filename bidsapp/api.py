"""The pipeline for one image, without BIDS or Nipype."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel as nb
import numpy as np
import torch

from bidsapp.dataset.scans import model_path
from bidsapp.errors import UsageError
from bidsapp.imaging.conform import conform
from bidsapp.imaging.storage import to_nifti
from bidsapp.imaging.volume import Volume
from bidsapp.inference import segment as network
from bidsapp.inference.align import align
from bidsapp.inference.assess import assess
from bidsapp.inference.coregister import coregister
from bidsapp.inference.correct import correct
from bidsapp.inference.devices import choose_device
from bidsapp.inference.model_file import load_model, load_segmenter
from bidsapp.inference.restore import brain_mask, label_voxels, volumes_mm3
from bidsapp.inference.strip import strip
from bidsapp.installed import shipped_model
from bidsapp.labels import TISSUES
from bidsapp.reports.flags import input_findings, t2w_is_usable
from bidsapp.reports.verdict import conclude


@dataclass(frozen=True)
class Result:
    """Images are on the grid of the T1w, or of the T2w where there is no T1w."""

    preproc: nb.Nifti1Image
    mask: nb.Nifti1Image
    tissues: nb.Nifti1Image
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
    segmenter, place = load_segmenter(model_path(str(model))), choose_device(device)
    stripper = load_model(shipped_model("stripper"))
    findings: list[dict[str, Any]] = []
    images, strips, affines = {}, [], []
    for prefix, (contrast, path) in zip(("", "t2w_"), paths.items(), strict=False):
        conformed = conform([[path]])
        affines.append(conformed.native_affine)
        strips.append(strip(stripper, conformed.image, place, path))
        images[contrast], measures = correct(conformed.image, strips[-1].regions, prefix)
        findings += [input_findings(conformed, prefix), {"measures": measures}]

    reference, found, second = next(iter(images)), strips[0], None
    if len(images) > 1:
        aligned = coregister(images["T1w"], images.pop("T2w"), found.regions, strips[1].regions)
        second = aligned.image
        images |= {"T2w": second} if t2w_is_usable(aligned.measures) else {}
        findings.append({"measures": aligned.measures})
    image = images[reference]
    alignment = align(found.regions, image.grid)
    posterior = network.segment(segmenter, images, found.regions, alignment.affine, place)
    result = label_voxels(posterior, found.mask or brain_mask(posterior, image.grid))
    volumes = volumes_mm3(result, posterior, found.stripped)
    measured = {**alignment.measures, **assess(result, posterior, found.regions, image, second)}
    verdict = conclude(
        [*findings, {"measures": measured}], volumes, reference, None, segmenter.spec.name
    )

    def native(volume: Volume) -> nb.Nifti1Image:
        return to_nifti(np.asarray(volume.stored_like(affines[0]).data), affines[0])

    return Result(
        preproc=native(image),
        mask=native(result.mask),
        tissues=native(result.tissues),
        structures=native(result.structures),
        probabilities={tissue: native(result.probability(tissue)) for tissue in TISSUES},
        volumes_mm3=volumes,
        measures=verdict.measures,
        flags=verdict.flags,
    )
