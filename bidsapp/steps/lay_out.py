"""A scan's results in FreeSurfer's layout, in the work folder."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bidsapp.anatomy.segmentation import label_voxels
from bidsapp.dataset.scans import Scan
from bidsapp.files import write_text
from bidsapp.imaging.grids.resample import resample, resample_labels
from bidsapp.imaging.grids.volume import Array, Volume
from bidsapp.labels import DKT, SIDES
from bidsapp.outputs import names
from bidsapp.outputs.derivatives import Transform
from bidsapp.outputs.freesurfer import volumes
from bidsapp.outputs.freesurfer.parcels import (
    by_name,
    main_of,
    write_parcel_files,
    write_parcel_volumes,
)
from bidsapp.outputs.freesurfer.space import conformed_grid, talairach_xfm
from bidsapp.outputs.freesurfer.stats import aseg_stats
from bidsapp.outputs.freesurfer.surfaces import write_surfaces
from bidsapp.results import Results, StepResult
from bidsapp.steps.align import Aligned
from bidsapp.steps.conform import Conformed
from bidsapp.steps.coregister import Coregistered
from bidsapp.steps.examine import Examined
from bidsapp.steps.lesions import Lesions
from bidsapp.steps.measure import Measured
from bidsapp.steps.project import Projected
from bidsapp.steps.reconstruct import Reconstructed
from bidsapp.steps.restore import Restored
from bidsapp.surfaces.projection import Carried
from bidsapp.threads import side_by_side

README = """\
anatseg made this folder, in the layout of FreeSurfer. FreeSurfer did not run on it.
Do not resume recon-all here, and do not pool these numbers with FreeSurfer's in one study.

{}
anatseg.json has anatseg's version, and under "flags" its doubts about this scan.
The page "Using the results elsewhere" of anatseg's manual says what each file holds.
"""


@dataclass(frozen=True)
class LaidOut(StepResult):
    """Its `files` lie under `subject`, and go to SUBJECTS_DIR instead of the output folder."""

    subject: Path
    contrast: str

    @property
    def anat2fsnative_xfm(self) -> Transform:
        return Transform(names.transform(self.contrast, "fsnative", ".txt"), np.eye(4))

    @property
    def fsnative2anat_xfm(self) -> Transform:
        return Transform(names.transform("fsnative", self.contrast, ".txt"), np.eye(4))


def _images(
    conformed: Conformed, coregistered: Coregistered, mask: Volume, white: Array
) -> Iterator[tuple[Volume, list[str]]]:
    """Each with its files' names. Without a T1w, no file is named for one."""
    orig = resample(conformed.reference.image, mask.grid)
    yield volumes.in_bytes(orig, orig.data > 0), ["orig"]
    for contrast, native in coregistered.images.items():
        is_t1w = contrast == "T1w"
        head = volumes.in_bytes(resample(native, mask.grid), mask.data, white if is_t1w else None)
        yield head, [contrast.removesuffix("w")]
        if contrast == coregistered.contrast:
            yield head.like(head.data * mask.data), ["brainmask", *["brain", "norm"] * is_t1w]


def lay_out(
    scan: Scan,
    conformed: Conformed,
    coregistered: Coregistered,
    aligned: Aligned,
    restored: Restored,
    examined: Examined,
    lesions: Lesions,
    measured: Measured,
    reconstructed: Reconstructed,
    results: Results,
    folder: Path,
) -> LaidOut:
    """The labels are drawn anew on FreeSurfer's grid. Without surfaces, there are no parcels."""
    subject, both = folder / str(scan.id), reconstructed.hemispheres
    mri, grid = subject / "mri", conformed_grid(restored.segmentation.mask)
    mm3 = {**examined.volumes, **lesions.findings.volumes}
    share = resample(restored.segmentation.mask, grid)
    there = label_voxels(restored.posterior, share.like(share.data > 0.5))
    white = np.isin(there.structures.data, [*volumes.WHITE.values()])
    outlines = lesions.outlines
    plaques = white & (resample_labels(outlines.white_matter, grid).data if outlines else False)
    aseg = volumes.as_aseg(there.structures, plaques)
    volumes.write_mgz(aseg, mri, ["aseg"], volumes.ASEG)
    volumes.write_mgz(volumes.ribbon(there.structures), mri, ["ribbon"])
    for image, known_as in _images(conformed, coregistered, there.mask, white):
        volumes.write_mgz(image, mri, known_as)
        if "brainmask" in known_as:
            write_text(subject / "stats/aseg.stats", aseg_stats(subject.name, aseg, image, mm3))
    write_text(mri / "transforms/talairach.xfm", talairach_xfm(aligned.mni_to_scan))

    said = "The scan has no surfaces, and so no parcels."
    if both:
        numbers = {one.side: one.dkt_numbers for one in both}
        dkt = Carried("DKT", dict.fromkeys(SIDES, DKT), numbers, measured.rows)
        others = [one for r in results.values() if isinstance(r, Projected) for one in r.atlases]
        atlases = by_name(dkt, others)
        write_parcel_volumes(atlases, both, there, plaques, mri)
        side_by_side(lambda one: write_surfaces(one, grid, subject), both)
        side_by_side(lambda one: write_parcel_files(atlases, one, mm3, subject), both)
        said = f"mri/aparc+aseg.mgz and mri/wmparc.mgz hold the parcels of {main_of(atlases).name}."
    write_text(subject / "README", README.format(said))
    files = tuple(sorted(path for path in subject.rglob("*") if path.is_file()))
    return LaidOut(subject, coregistered.contrast, files=files)
