"""The atlases of a FreeSurfer folder: their names there, and their files."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from bidsapp.anatomy.segmentation import Segmentation
from bidsapp.files import write_text
from bidsapp.imaging.grids.volume import Array
from bidsapp.labels import DKT, SIDES, UNKNOWN, Label
from bidsapp.outputs.freesurfer import volumes
from bidsapp.outputs.freesurfer.stats import Volumes, parcel_stats
from bidsapp.outputs.freesurfer.surfaces import write_annot
from bidsapp.surfaces.hemisphere import Meshes
from bidsapp.surfaces.projection import Carried, Projection

APARC = "aparc"
#: The numbers and names of the Desikan-Killiany atlas, which is FreeSurfer's `aparc`.
DESIKAN = {one.code: one.name for one in DKT}
DESIKAN |= {1: "bankssts", 32: "frontalpole", 33: "temporalpole"}


def by_name(dkt: Carried, others: Sequence[Carried]) -> dict[str, Carried]:
    """Each atlas under its own name, and under the one that FreeSurfer has for it."""
    found = {"aparc.DKTatlas": dkt} | {one.name: one for one in (dkt, *others)}
    for one in others:
        is_desikan = all({p.code: p.name for p in own} == DESIKAN for own in one.parcels.values())
        if is_desikan and APARC not in map(str.lower, found):
            found[APARC] = one
    return found


def main_of(atlases: Mapping[str, Carried]) -> Carried:
    """That of aparc+aseg and wmparc, which other tools cannot do without."""
    return atlases.get(APARC, atlases["DKT"])


def _labels(one: Carried) -> Iterator[Label]:
    return (side.parcel(label) for side in SIDES for label in (UNKNOWN, *one.parcels[side]))


def write_parcel_volumes(
    atlases: Mapping[str, Carried],
    both: Sequence[Meshes],
    there: Segmentation,
    plaques: Array,
    mri: Path,
) -> None:
    projection, main = Projection.of(both, there), main_of(atlases)
    for one in (one for name, one in atlases.items() if name == one.name):
        dseg, labels = volumes.as_aseg(projection.dseg(one.numbers), plaques), [*_labels(one)]
        known_as = (name for name, other in {**atlases, APARC: main}.items() if other is one)
        volumes.write_mgz(dseg, mri, [f"{name}+aseg" for name in known_as], volumes.ASEG + labels)
        if one is main:
            labels += volumes.ASEG + volumes.wmparc_labels(labels)
            volumes.write_mgz(volumes.wmparc(dseg, both, one.numbers), mri, ["wmparc"], labels)


def write_parcel_files(
    atlases: Mapping[str, Carried], one: Meshes, mm3: Volumes, subject: Path
) -> None:
    """One hemisphere's annots and their tables."""
    from bidsapp.surfaces.folding import folding  # numba takes a while to import

    side, folds = one.side, folding(one.white)
    for name, atlas in atlases.items():
        start = f"{side.short}.{name}"
        write_annot(atlas.numbers[side], atlas.parcels[side], subject / f"label/{start}.annot")
        text = parcel_stats(subject.name, name, atlas, one, folds, mm3)
        write_text(subject / f"stats/{start}.stats", text)
