"""The heads that one label map gives: as it is, younger, in another's skull, or an infant's."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from bidsapp.imaging.files.reading import read_labels
from bidsapp.imaging.grids.volume import Array, Volume, bounding_box
from bidsapp.training.synthesis import infancy
from bidsapp.training.synthesis.anatomy import (
    RIGHT_BIT,
    Anatomy,
    build_anatomy,
    dress,
    finish_anatomy,
)
from bidsapp.training.synthesis.borrowing import ROOM_MM
from bidsapp.training.synthesis.claustrum import add_claustrum
from bidsapp.training.synthesis.codes import decode
from bidsapp.training.synthesis.tissue_types import PAINTED_AS, TissueType
from bidsapp.training.synthesis.youth import rejuvenate

YOUNG_VENTRICLES_ML = (8.0, 25.0)
NEWBORN_SHARE = 0.4


def _read_map(path: Path) -> Volume:
    codes = read_labels(path).canonical()
    return codes.crop(bounding_box(codes.data > 0, 2)) if codes.data.any() else codes


def _with_room(codes: Volume) -> Volume:
    room = np.ceil(ROOM_MM / codes.grid.zooms[:, None]).astype(int)
    affine = codes.affine.copy()
    affine[:, 3] = codes.affine @ (*-room[:, 0], 1)
    return Volume(np.pad(codes.data, room), affine)


def _youth(rng: np.random.Generator, tissue_map: Volume) -> tuple[float, float]:
    """Factors for the volumes of the ventricles and of the sulci."""
    ventricles_ml = (
        np.count_nonzero(tissue_map.data == TissueType.VENTRICLE) * tissue_map.grid.voxel_mm3 / 1000
    )
    factor = rng.uniform(*YOUNG_VENTRICLES_ML) / max(ventricles_ml, 1.0)
    return float(np.clip(factor, 0.12, 1.3)), rng.uniform(0.25, 0.7)


def make_variant(path: Path, rng: np.random.Generator | None = None) -> Anatomy:
    """The map as it is, or with `rng` a younger head."""
    codes = add_claustrum(_read_map(path))
    if rng is None:
        return build_anatomy(path, codes)
    youth = _youth(rng, codes.like(decode(path, codes)[0]))
    return build_anatomy(path, codes, youth)


def make_dressed(path: Path, rng: np.random.Generator, donor: Anatomy) -> Anatomy:
    """An adult's bare brain in the head of `donor`."""
    codes = _with_room(add_claustrum(_read_map(path)))
    tissue_map, right = decode(path, codes)
    return finish_anatomy(dress(rng, codes.like(tissue_map), donor), right)


def _reshape(
    rng: np.random.Generator, tissue_map: Volume, right: Array, ventricles: float, sulci: float
) -> Anatomy:
    months = 0.0 if rng.random() < NEWBORN_SHARE else rng.uniform(1, 4) ** 2
    young, right = rejuvenate(
        tissue_map.data, right, ventricles, sulci, infancy.proportions(rng, months)
    )
    young = infancy.move_white_surface(young, infancy.white_share(rng, months))
    return replace(finish_anatomy(tissue_map.like(young), right), months=months)


def make_infantile(path: Path, rng: np.random.Generator) -> Anatomy:
    """An adult's head in an infant's proportions."""
    codes = add_claustrum(_read_map(path))
    tissue_map, right = decode(path, codes)
    return _reshape(rng, codes.like(tissue_map), right, *_youth(rng, codes.like(tissue_map)))


def make_dressed_infantile(path: Path, rng: np.random.Generator, dressed: Anatomy) -> Anatomy:
    """What `make_dressed` gave for `path`, in an infant's proportions. Its sulci are young."""
    codes, tissue_map = _with_room(_read_map(path)), PAINTED_AS[dressed.tissue_map.data]
    tissue_map[np.isin(tissue_map, [TissueType.DURA, TissueType.NARROW_SULCUS])] = TissueType.CSF
    tissue_map[tissue_map == TissueType.DIM_WHITE] = TissueType.WHITE
    right = (dressed.packed & RIGHT_BIT) > 0
    ventricles, _ = _youth(rng, codes.like(tissue_map))
    return _reshape(rng, codes.like(tissue_map), right, ventricles, rng.uniform(0.6, 1.1))


def make_infant(path: Path, rng: np.random.Generator, donor: Anatomy | None = None) -> Anatomy:
    """An infant's map. One without a head gets that of `donor`, or else plain shells."""
    codes = _with_room(_read_map(path))
    (tissue_map, right), zooms = decode(path, codes), codes.grid.zooms
    head = codes.like(infancy.mend(tissue_map, zooms))
    months = infancy.age_of(head.data, codes.grid.voxel_mm3)
    if not (tissue_map == TissueType.BONE).any():
        head = (
            dress(rng, head, donor) if donor else head.like(infancy.add_head(rng, head.data, zooms))
        )
    return replace(finish_anatomy(head, right), months=months)
