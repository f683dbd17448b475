"""The files that a recipe names, read and prepared once and cached in the run's folder."""

import glob
import os
import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import cycle
from pathlib import Path

import numpy as np

from bidsapp.errors import UsageError, refuse
from bidsapp.files import atomic, cached_arrays, sha256
from bidsapp.imaging.files.reading import checksums, read_labels
from bidsapp.imaging.grids.volume import Volume, bounding_box
from bidsapp.models.file import read_spec
from bidsapp.models.spec import ModelSpec
from bidsapp.training.recipes.anatomy import Recipe, Scan
from bidsapp.training.recipes.released import find_model
from bidsapp.training.surroundings import RunPaths
from bidsapp.training.synthesis.anatomy import Anatomy
from bidsapp.training.synthesis.real import Labeller, real_anatomy
from bidsapp.training.synthesis.resizing import resize_nuclei
from bidsapp.training.synthesis.tissue_types import TissueType
from bidsapp.training.synthesis.variants import (
    make_dressed,
    make_dressed_infantile,
    make_infant,
    make_infantile,
    make_variant,
)

CACHE_VERSION = 6


def find_label_maps(patterns: Iterable[str], root: Path, key: str) -> list[Path]:
    paths = []
    for pattern in patterns:
        found = sorted(glob.glob(pattern, root_dir=root))
        if not found:
            raise UsageError(f"{key}: nothing matches {root / pattern}")
        paths += [root / name for name in found]
    return paths


@dataclass(frozen=True)
class Sources:
    recipe: Recipe
    spec: ModelSpec
    paths: RunPaths

    def for_training(self, make: Callable[[], Anatomy]) -> Anatomy:
        """Make one of `heads`, with its nuclei resized as the recipe asks."""
        head = make()
        head = head if head.images else resize_nuclei(head, self.recipe.data.resize)
        _ = head.positions, head.levels  # once, and not in each process that draws from it
        return head

    def plaques(self) -> list[Volume]:
        """The outlines of the patients' plaques, in MNI space."""
        patterns = self.recipe.lesions.plaque_maps if self.recipe.lesions else ()
        outlines = []
        for path in find_label_maps(patterns, self.paths.root, "lesions.plaque_maps"):
            codes = read_labels(path)
            if not codes.data.any():
                raise refuse(path, "it holds no lesion")
            part = codes.crop(bounding_box(codes.data > 0, 1))
            outlines.append(part.like(np.ascontiguousarray(part.data > 0)))
        return outlines

    def scan(self, scan: Scan) -> Anatomy:
        root, named = self.paths.root, {"T1w": scan.T1w, "T2w": scan.T2w}
        images = {contrast: root / name for contrast, name in named.items() if name}
        labels = root / scan.labels if scan.labels else None
        labeller = self._labeller() if scan.redrawn or not labels else None
        purpose = f"{self.spec.scaling} {list(images)} {scan.redrawn}"
        if labeller:
            purpose += f" {sha256(labeller.stripper)} {sha256(labeller.segmenter)}"
        make = partial(real_anatomy, self.spec, images, labels, labeller, scan.redrawn)
        return self._cached(purpose, [*images.values(), *filter(None, [labels])], make)

    def _labeller(self) -> Labeller:
        models, paths = self.recipe.data.labelled_by, self.paths
        assert models is not None
        stripper, segmenter = (
            find_model(model, paths.root, paths.clone, paths.cache)
            for model in (models.stripper, models.segmenter)
        )
        for path in (stripper, segmenter):
            read_spec(path)
        return Labeller(stripper, segmenter)

    def heads(self) -> list[Callable[[], Anatomy]]:
        """Beside infants' maps, adults' are reshaped, and as they are only for adult contrasts."""
        data, root = self.recipe.data, self.paths.root
        adults = find_label_maps(data.label_maps, root, "data.label_maps")
        infants = find_label_maps(data.infant_maps, root, "data.infant_maps")
        bare = find_label_maps(data.brain_maps, root, "data.brain_maps")
        pairs, numbers = list(zip(bare, cycle(adults))), range(1 + data.young_variants)
        heads: list[Callable[[], Anatomy]] = [partial(self.scan, scan) for scan in data.scans]
        if not infants or self.recipe.synthesis.infant_share < 1:
            heads += [partial(self._variant, path, n) for path in adults for n in numbers]
            heads += [partial(self._dressed, *pair) for pair in pairs]
        if infants:
            heads += [partial(self._reshaped, path, n) for path in adults for n in numbers[1:]]
            heads += [partial(self._dressed_reshaped, *pair) for pair in pairs]
            for path, donor in zip(infants, cycle(adults)):
                heads += [partial(self._infant, path), partial(self._dressed_infant, path, donor)]
        return heads

    def _variant(self, path: Path, number: int) -> Anatomy:
        """Number 0 is the map as it is."""
        make = make_variant if number else lambda path, _: make_variant(path)
        return self._drawn(f"variant {number}", [path], make)

    def _reshaped(self, path: Path, number: int) -> Anatomy:
        return self._drawn(f"reshaped {number}", [path], make_infantile)

    def _dressed(self, path: Path, donor: Path) -> Anatomy:
        def make(path: Path, rng: np.random.Generator) -> Anatomy:
            head = self._variant(donor, 0)
            if TissueType.BONE not in head.positions:
                raise refuse(donor, "it has no skull to lend to data.brain_maps")
            return make_dressed(path, rng, head)

        return self._drawn("dressed", [path, donor], make)

    def _dressed_reshaped(self, path: Path, donor: Path) -> Anatomy:
        def make(path: Path, rng: np.random.Generator) -> Anatomy:
            return make_dressed_infantile(path, rng, self._dressed(path, donor))

        return self._drawn("dressed reshaped", [path, donor], make)

    def _infant(self, path: Path) -> Anatomy:
        return self._drawn("infant", [path], make_infant)

    def _dressed_infant(self, path: Path, donor: Path) -> Anatomy:
        def make(path: Path, rng: np.random.Generator) -> Anatomy:
            head = self._reshaped(donor, 1)
            return make_infant(path, rng, head if TissueType.BONE in head.positions else None)

        return self._drawn("dressed infant", [path, donor], make)

    def _drawn(
        self, kind: str, paths: list[Path], make: Callable[[Path, np.random.Generator], Anatomy]
    ) -> Anatomy:
        """Seeded by the map's name in the recipe, and not by its voxels.

        A network may have drawn those, and a few of them then differ from one CPU to another.
        """
        purpose = f"{kind} {str(paths[0]).removeprefix(str(self.paths.root))}"
        rng = np.random.default_rng(zlib.crc32(os.fsencode(purpose)))
        return self._cached(purpose, paths, lambda: make(paths[0], rng))

    def _cached(self, purpose: str, paths: Sequence[Path], make: Callable[[], Anatomy]) -> Anatomy:
        for path in paths:
            if not path.is_file():
                raise refuse(path, "no such file")
        key = " ".join([str(CACHE_VERSION), purpose, *checksums(paths)])
        file = cached_arrays(self.paths.cache, key)
        return _load(file) if file.exists() else _save(file, make())


def _save(file: Path, anatomy: Anatomy) -> Anatomy:
    arrays = {"packed": anatomy.packed, "to_voxels": anatomy.to_voxels, **anatomy.images}
    if anatomy.months is not None:
        arrays["months"] = np.array(anatomy.months)
    if anatomy.model_labelled:
        arrays["model_labelled"] = np.array(True)
    with atomic(file) as unfinished:
        np.savez(unfinished, allow_pickle=False, **arrays)
    return anatomy


def _load(file: Path) -> Anatomy:
    with np.load(file) as stored:
        arrays = dict(stored)
    packed, to_voxels = arrays.pop("packed"), arrays.pop("to_voxels")
    months = float(arrays.pop("months")) if "months" in arrays else None
    model_labelled = bool(arrays.pop("model_labelled", False))
    return Anatomy(packed, to_voxels, arrays, months, model_labelled)
