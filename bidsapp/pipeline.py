"""The steps before a segmenter, in one process. The Python API and training both start here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch

from bidsapp.dataset.candidates import Candidate
from bidsapp.errors import refuse
from bidsapp.imaging.alignment import Alignment, align
from bidsapp.imaging.lesion import carried
from bidsapp.imaging.volume import Array, Volume
from bidsapp.models.file import Model
from bidsapp.models.posterior import Posterior
from bidsapp.models.segmenter import segment
from bidsapp.qc.flags import t2w_findings, t2w_is_usable
from bidsapp.qc.inputs import input_findings, prefixed
from bidsapp.steps.conform import gather
from bidsapp.steps.coregister import coregister
from bidsapp.steps.correct import correct
from bidsapp.steps.strip import Regions, Stripped, strip

#: By contrast, the runs, each as its echoes.
Files = Mapping[str, Sequence[Sequence[Path]]]


@dataclass(frozen=True)
class Preprocessed:
    #: Corrected and aligned, by contrast. A T2w that was rejected is not among them.
    images: dict[str, Volume]
    native_affine: Array
    regions: Regions
    stripped: Stripped
    alignment: Alignment
    findings: list[dict[str, Any]]

    @property
    def reference(self) -> Volume:
        return next(iter(self.images.values()))

    @property
    def t2w(self) -> Volume | None:
        """The T2w beside a T1w."""
        return self.images.get("T2w") if "T1w" in self.images else None

    def posterior(self, model: Model, device: torch.device) -> Posterior:
        return segment(model, self.images, self.regions, self.alignment.affine, device)


@dataclass(frozen=True)
class JoinedT2w:
    #: In the T1w's world. None if it does not match the T1w, or does not cover its brain.
    image: Volume | None
    transform: Array
    findings: dict[str, Any]


def join_t2w(
    t1w: Volume, t2w: Volume, of_t1w: Regions, of_t2w: Regions, lesion: Volume | None = None
) -> JoinedT2w:
    """Correct a T2w, align it to the corrected T1w, and judge whether it belongs with it."""
    corrected, measures = correct(t2w, of_t2w, "T2w", carried(lesion, of_t1w, of_t2w))
    aligned = coregister(t1w, corrected, of_t1w, of_t2w, lesion)
    if not t2w_is_usable(aligned.measures):
        return JoinedT2w(None, aligned.transform, t2w_findings(aligned.measures))
    findings = {"measures": prefixed("t2w_", measures) | aligned.measures}
    return JoinedT2w(aligned.image, aligned.transform, findings)


@torch.no_grad()
def preprocess(files: Files, device: torch.device) -> Preprocessed:
    """The caller named each file, so one that cannot be read is refused, not left out."""
    candidates = {
        contrast: [Candidate(path, run=str(n)) for n, echoes in enumerate(runs) for path in echoes]
        for contrast, runs in files.items()
    }
    gathered = gather(candidates, device)
    for file in gathered.left_out:
        if file.refused:
            raise refuse(file.path, file.cause)
    (contrast, first), *others = gathered.images.items()
    stripped = strip(first.conformed.image, first.regions)
    image, measures = correct(first.conformed.image, first.regions, contrast)
    alignment = align(first.regions, image.grid)
    images = {contrast: image}
    findings = [input_findings(gathered), {"measures": measures | alignment.measures}]
    for name, other in others:
        joined = join_t2w(image, other.conformed.image, first.regions, other.regions)
        images |= {name: joined.image} if joined.image else {}
        findings.append(joined.findings)
    native_affine = first.conformed.native_affine
    return Preprocessed(images, native_affine, first.regions, stripped, alignment, findings)
