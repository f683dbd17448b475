"""The steps before a segmenter, in one process. The Python API and training both start here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch

from bidsapp.imaging.conform import conform
from bidsapp.imaging.volume import Array, Volume
from bidsapp.inference.align import Alignment, align
from bidsapp.inference.coregister import coregister
from bidsapp.inference.correct import correct
from bidsapp.inference.model_file import Model, load_model
from bidsapp.inference.posterior import Posterior
from bidsapp.inference.segment import segment
from bidsapp.inference.strip import Stripped, strip
from bidsapp.installed import shipped_model
from bidsapp.reports.flags import input_findings, t2w_is_usable

#: By contrast, the runs, each as its echoes.
Files = Mapping[str, Sequence[Sequence[Path]]]


@dataclass(frozen=True)
class Preprocessed:
    #: Corrected and aligned, by contrast: those that a network may see.
    images: dict[str, Volume]
    #: A T2w beside a T1w, even if it is not usable.
    t2w: Volume | None
    native_affine: Array
    stripped: Stripped
    alignment: Alignment
    findings: list[dict[str, Any]]

    @property
    def reference(self) -> Volume:
        return next(iter(self.images.values()))

    def posterior(self, model: Model, device: torch.device) -> Posterior:
        return segment(model, self.images, self.stripped.regions, self.alignment.affine, device)


@torch.no_grad()
def preprocess(files: Files, device: torch.device) -> Preprocessed:
    stripper = load_model(shipped_model("stripper"))
    findings: list[dict[str, Any]] = []
    images, strips, affines = {}, [], []
    for prefix, (contrast, runs) in zip(("", "t2w_"), files.items(), strict=False):
        conformed = conform(runs)
        affines.append(conformed.native_affine)
        strips.append(strip(stripper, conformed.image, device, runs[0][0]))
        images[contrast], measures = correct(conformed.image, strips[-1].regions, prefix)
        findings += [input_findings(conformed, prefix), {"measures": measures}]

    t2w = None
    if len(images) > 1:
        aligned = coregister(images["T1w"], images.pop("T2w"), *(s.regions for s in strips))
        t2w = aligned.image
        images |= {"T2w": t2w} if t2w_is_usable(aligned.measures) else {}
        findings.append({"measures": aligned.measures})
    alignment = align(strips[0].regions, next(iter(images.values())).grid)
    findings.append({"measures": alignment.measures})
    return Preprocessed(images, t2w, affines[0], strips[0], alignment, findings)
