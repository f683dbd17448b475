"""The files that a recipe names, read and prepared once and cached in the run's folder."""

import glob
import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bidsapp.errors import UsageError, refuse
from bidsapp.files import atomic
from bidsapp.imaging.bias import estimate_bias
from bidsapp.imaging.reading import checksums, read_labels, read_scan
from bidsapp.imaging.volume import Volume, bounding_box
from bidsapp.inference.inputs import typical_intensity
from bidsapp.inference.model_spec import ModelSpec
from bidsapp.training.anatomy import Anatomy, build_anatomy, tissue_of
from bidsapp.training.claustrum import add_claustrum
from bidsapp.training.codes import is_kind
from bidsapp.training.infancy import HEAD_MM
from bidsapp.training.kinds import Kind
from bidsapp.training.recipe import Data, Scan

CACHE_VERSION = 4
YOUNG_VENTRICLES_ML = (8.0, 25.0)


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
    data: Data
    spec: ModelSpec
    root: Path
    cache: Path

    def _variants(self) -> list[tuple[str, Path, int]]:
        """Beside infants' maps, adults' are used only reshaped, and make two thirds of all."""
        adults = find_label_maps(self.data.label_maps, self.root, "data.label_maps")
        infants = find_label_maps(self.data.infant_maps, self.root, "data.infant_maps")
        numbers = range(1 + self.data.young_variants)
        if not infants:
            return [("variant", path, number) for path in adults for number in numbers]
        reshaped = [("reshaped", path, number) for path in adults for number in numbers[1:]]
        heads = range(max(len(reshaped) // (2 * len(infants)), 1))
        return reshaped + [("infant", path, number) for path in infants for number in heads]

    def count(self) -> int:
        return len(self._variants()) + len(self.data.scans)

    def training(self) -> Iterator[Anatomy]:
        yield from map(self.scan, self.data.scans)
        makers = {"variant": make_variant, "reshaped": make_infantile, "infant": _complete}
        for kind, path, number in self._variants():
            file = self._cached(f"{kind} {number}", path)
            yield _load(file) if file.exists() else _save(file, makers[kind](path, number))

    def scan(self, scan: Scan) -> Anatomy:
        labels = self.root / scan.labels
        named = {"T1w": scan.T1w, "T2w": scan.T2w}
        images = {contrast: self.root / name for contrast, name in named.items() if name}
        file = self._cached(f"{self.spec.scaling} {list(images)}", labels, *images.values())
        return _load(file) if file.exists() else _save(file, self._real(labels, images))

    def _cached(self, purpose: str, *paths: Path) -> Path:
        for path in paths:
            if not path.is_file():
                raise refuse(path, "no such file")
        key = " ".join([str(CACHE_VERSION), purpose, *checksums(paths)])
        return self.cache / f"{hashlib.sha256(key.encode()).hexdigest()[:24]}.npz"

    def _real(self, labels: Path, paths: dict[str, Path]) -> Anatomy:
        codes = read_labels(labels).canonical()
        anatomy = build_anatomy(labels, codes)
        tissue = tissue_of(anatomy)
        images = {}
        for contrast, path in paths.items():
            image = read_scan(path).volume.canonical()
            if not image.grid.matches(codes.grid):
                raise refuse(labels, f"not on the grid of {path}")
            data = image.data
            if self.spec.has_atlas:  # in use, a segmenter comes after N4 and a stripper before
                white = image.like(anatomy.kinds.data == Kind.WHITE)
                data = data / estimate_bias(image, image.like(tissue), white).data
            images[contrast] = data / typical_intensity(data, tissue, self.spec.scaling)
        return replace(anatomy, images=images)


def _read_map(path: Path) -> Volume:
    codes = read_labels(path).canonical()
    return codes.crop(bounding_box(codes.data > 0, 2)) if codes.data.any() else codes


def make_variant(path: Path, variant: int) -> Anatomy:
    """Variant 0 is the map as it is; the others are younger."""
    codes = add_claustrum(_read_map(path))
    return build_anatomy(path, codes, _youth(codes, variant) if variant else None)


def _seeded(codes: Volume, variant: int) -> np.random.Generator:
    return np.random.default_rng([variant, int(np.count_nonzero(codes.data))])


def make_infantile(path: Path, variant: int) -> Anatomy:
    codes = add_claustrum(_read_map(path))
    return build_anatomy(path, codes, _youth(codes, variant), _seeded(codes, variant))


def _complete(path: Path, variant: int) -> Anatomy:
    """An infant's map, which may lack a head."""
    codes = _read_map(path)
    room = int(np.ceil(HEAD_MM / codes.grid.zooms.min()))
    affine = codes.affine.copy()
    affine[:, 3] = codes.affine @ (-room, -room, -room, 1)
    return build_anatomy(
        path, Volume(np.pad(codes.data, room), affine), infant=_seeded(codes, variant)
    )


def _youth(codes: Volume, variant: int) -> tuple[float, float]:
    ventricles_ml = is_kind(codes.data, Kind.VENTRICLE).sum() * codes.grid.voxel_mm3 / 1000
    rng = np.random.default_rng([variant, int(ventricles_ml * 1000)])
    factor = rng.uniform(*YOUNG_VENTRICLES_ML) / max(ventricles_ml, 1.0)
    return float(np.clip(factor, 0.12, 1.3)), rng.uniform(0.25, 0.7)


def _save(file: Path, anatomy: Anatomy) -> Anatomy:
    with atomic(file) as partial:
        arrays = {"packed": anatomy.packed, "to_voxels": anatomy.to_voxels, **anatomy.images}
        np.savez(partial, allow_pickle=False, **arrays)
    return anatomy


def _load(file: Path) -> Anatomy:
    with np.load(file) as stored:
        arrays = dict(stored)
    return Anatomy(arrays.pop("packed"), arrays.pop("to_voxels"), arrays)
