"""Whole scans synthesised from label maps, with labels in a lab's codes."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bidsapp.errors import UsageError
from bidsapp.imaging.grids.volume import Array, Volume
from bidsapp.installed import shipped_model
from bidsapp.labels import STRUCTURES
from bidsapp.models.file import read_spec
from bidsapp.training.labelled.heads import Head, cache_file
from bidsapp.training.recipes.labelled import CustomLabel, SyntheticScans
from bidsapp.training.recipes.sections import Synthesis
from bidsapp.training.synthesis.anatomy import DISTANCE_SHIFT, RIGHT_BIT, TYPE_BITS, Anatomy
from bidsapp.training.synthesis.patches import PatchSampler
from bidsapp.training.synthesis.sources import CACHE_VERSION
from bidsapp.training.synthesis.tissue_types import FIRST_INTRACRANIAL, class_table
from bidsapp.training.synthesis.variants import make_variant

SIDE_MM, CENTRE_MM, RIM_MM = 200, np.array([0.0, -17.0, 5.0]), 2
VARIANTS = 3


def code_table(labels: Sequence[CustomLabel]) -> Array:
    """The lab's code for each of anatseg's classes and sides: (classes + 1, 2)."""
    tissues = [label.tissue for label in labels]
    drawn_as: dict[int, int] = {}
    for label in sorted(labels, key=lambda label: label.freesurfer is not None):
        codes = label.freesurfer
        if codes is None:
            if not label.tissue or tissues.count(label.tissue) > 1:
                raise UsageError(f"labels: {label.name} needs its freesurfer codes, for synthesis")
            codes = tuple(c for s in STRUCTURES if s.tissue == label.tissue for c in s.codes)
        if unknown := set(codes) - {code for structure in STRUCTURES for code in structure.codes}:
            raise UsageError(f"labels: {label.name}: anatseg has no structure {min(unknown)}")
        drawn_as |= dict.fromkeys(codes, label.codes[0])
    sides = [(0, 0), *((s.code, s.right_code or s.code) for s in STRUCTURES)]
    return np.array([[drawn_as.get(code, 0) for code in pair] for pair in sides], np.uint16)


def synthesise_head(
    rng: np.random.Generator, anatomy: Anatomy, options: Synthesis, table: Array
) -> Head:
    """A stripped T1w and T2w at 1 mm, in MNI space."""
    spec = read_spec(shipped_model("adult"))
    both = options.model_copy(update={"contrasts": {"T1w+T2w": 1.0}, "stripped_share": 0.0})
    patch = PatchSampler([anatomy], spec, None, both).patch(rng, SIDE_MM, CENTRE_MM)
    channels, grid, packed = patch.channels[:2], patch.grid, patch.packed
    tissue_map, right = (packed & TYPE_BITS).numpy(), (packed & RIGHT_BIT).numpy() // RIGHT_BIT
    mask = (tissue_map >= FIRST_INTRACRANIAL) & ((packed >> DISTANCE_SHIFT).numpy() <= RIM_MM)
    images = {
        contrast: Volume((channel.numpy() - float(channel.min())) * mask, grid.affine)
        for contrast, channel in zip(("T1w", "T2w"), channels, strict=True)
    }
    codes = table[class_table(STRUCTURES)[tissue_map], right] * mask
    return Head(images, Volume(mask, grid.affine), np.eye(4), True, codes)


def cached_head(
    options: SyntheticScans, table: Array, seed: int, maps: Sequence[Path], cache: Path, number: int
) -> Path:
    settings = options.model_dump(exclude={"label_maps", "scans", "real_share"})
    path, rng = maps[number % len(maps)], np.random.default_rng([seed, number])
    file = cache_file(cache, [CACHE_VERSION, settings, table.tolist(), seed, number], [path])
    if not file.exists():
        anatomy = make_variant(path, rng if number % VARIANTS else None)
        synthesise_head(rng, anatomy, options, table).save(file)
    return file
