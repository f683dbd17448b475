"""Synthetic scans of 6-month-olds, whose grey and white matter are about equally bright."""

from pathlib import Path

import numpy as np

from bidsapp.imaging.files.storage import to_nifti, write_nifti
from bidsapp.imaging.intensity.edges import find_edges
from bidsapp.qc.flags import MIN_EDGE_AGREEMENT
from bidsapp.training.labelled.heads import Head
from bidsapp.training.labelled.synthetic import code_table, synthesise_head
from bidsapp.training.recipes.labelled import CustomLabel
from bidsapp.training.recipes.sections import Synthesis
from bidsapp.training.synthesis.variants import make_infantile

#: Those of iSeg.
CODES = {"CSF": [10], "GM": [150], "WM": [250]}
SCANS = 16
SYNTHESIS = Synthesis(infant_share=1.0, infant_months=(5.5, 6.5))


def _legible_head(rng: np.random.Generator, label_map: Path) -> Head:
    """Some draws are so noisy that anatseg would not take the T2w for the T1w's own."""
    labels = [CustomLabel(name=name, codes=codes, tissue=name) for name, codes in CODES.items()]
    while True:
        head = synthesise_head(rng, make_infantile(label_map, rng), SYNTHESIS, code_table(labels))
        edges = find_edges(head.images["T1w"], head.images["T2w"], head.mask)
        if edges.agreement() >= MIN_EDGE_AGREEMENT:
            return head


def write_scans(label_maps: Path, folder: Path) -> dict[str, dict[str, Path]]:
    """The files of each subject, by column. Each subject comes from another adult's map."""
    subjects = {}
    for number, path in enumerate(sorted(label_maps.glob("*.nii.gz"))[:SCANS], start=1):
        files = {
            column: folder / f"{number}_{column}.nii.gz" for column in ("T1w", "T2w", "labels")
        }
        if not files["labels"].exists():
            head = _legible_head(np.random.default_rng(number), path)
            for column, volume in (head.images | {"labels": head.mask.like(head.codes)}).items():
                write_nifti(to_nifti(volume.data, volume.affine), files[column])
        subjects[f"{number:02}"] = files
    return subjects
