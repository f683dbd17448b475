"""The atlases of `--atlas`: a user's own pair of files, or one of TemplateFlow's."""

import hashlib
import re
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

from bidsapp.dataset.label_files import read_parcellation
from bidsapp.dataset.templates import cache_folder
from bidsapp.errors import DataError, UsageError
from bidsapp.files import checksum_of
from bidsapp.labels import SIDES
from bidsapp.surfaces.atlas import Atlas
from bidsapp.wording import listed

#: The `desc-` of anatseg's own files.
TAKEN = ("DKT", "structures", "brain", "lesion", "cortex", "preproc")
_RIGHT = {"lh": "rh", "LH": "RH", "l": "r", "L": "R", "left": "right", "Left": "Right"}
_LEFT = re.compile(rf"(?<![A-Za-z])({'|'.join(_RIGHT)})(?![A-Za-z])")
MAX_NAMED = 40


def _entities(path: Path) -> dict[str, str]:
    return dict(re.findall(r"([a-z]+)-([^_]+)_", path.name))


def _spelled(path: Path) -> str:
    """As `--atlas` takes it."""
    found = _entities(path)
    return ":".join([found["atlas"], *(f"{k}-{found[k]}" for k in ("seg", "scale") if k in found)])


def _in_the_listing() -> list[Path]:
    """The left files. The cache has an empty one for each that has not been fetched."""
    return sorted(cache_folder().glob("tpl-fsaverage/tpl-*_hemi-L_*atlas-*_dseg.label.gii"))


def is_listed(word: str) -> bool:
    return word.partition(":")[0] in {_entities(path)["atlas"] for path in _in_the_listing()}


def listed_like(word: str) -> str:
    """The variants of the atlas that it names, or else the names of all."""
    spelled = sorted({*map(_spelled, _in_the_listing())})
    own = [one for one in spelled if one.partition(":")[0] == word.partition(":")[0]]
    return listed(own or sorted({one.partition(":")[0] for one in spelled}), MAX_NAMED)


def listed_pairs(word: str) -> list[tuple[Path, Path]]:
    """The files that `NAME[:KEY-VALUE ...]` may mean, the finest and least edited first."""
    name, *modifiers = word.split(":")
    wanted = {("atlas", name), *(modifier.partition("-")[::2] for modifier in modifiers)}
    found = [path for path in _in_the_listing() if wanted <= _entities(path).items()]
    if len({*map(_spelled, found)}) > 1:
        raise UsageError(f"{word} names several atlases: choose one of {listed_like(word)}")

    def rank(path: Path) -> tuple[int, bool]:
        entities = _entities(path)
        return -int(entities.get("den", "0").rstrip("k")), entities.get("desc") == "curated"

    found.sort(key=rank)
    return [(path, path.with_name(path.name.replace("_hemi-L_", "_hemi-R_"))) for path in found]


def _cached(word: str) -> tuple[Path, Path]:
    if word.endswith((".annot", ".gii")):
        raise UsageError(f"{word}: give the atlas a name, as in --atlas NAME={word}")
    for pair in listed_pairs(word):
        if all(path.is_file() and path.stat().st_size for path in pair):
            return pair
    raise UsageError(
        f"The atlas {word} is not in the TemplateFlow cache {cache_folder()}: "
        f"run `anatseg-fetch {word}` where there is a network"
    )


def _with_its_right(left: Path) -> tuple[Path, Path]:
    if left.suffix not in (".annot", ".gii"):
        raise UsageError(f"{left}: an atlas is an .annot or a .label.gii file")
    name = left.name
    others = [name[: m.start()] + _RIGHT[m[1]] + name[m.end() :] for m in _LEFT.finditer(name)]
    if not others:
        raise UsageError(f"{left}: give the left hemisphere's file, with lh, L or left in its name")
    rights = [left.with_name(n) for n in (_LEFT.sub(lambda m: _RIGHT[m[1]], name), *others)]
    right = next((path for path in rights if path.is_symlink() or path.exists()), None)
    if right is None and left.exists():
        raise UsageError(f"{left}: the right hemisphere's {rights[0].name} is not beside it")
    return left, right or rights[0]


@lru_cache
def _read(name: str, paths: tuple[Path, Path], sha256: str) -> Atlas:
    sides = {side: read_parcellation(path, side) for side, path in zip(SIDES, paths, strict=True)}
    is_doubtful = any(one.misplaces_the_wall(side) for side, one in sides.items())
    sides = {side: one.without_the_wall(side) for side, one in sides.items()}
    return Atlas(name, paths[0].name, sha256, sides, is_doubtful)


def _find(word: str) -> Atlas:
    name, is_own, file = word.partition("=")
    if is_own and not (name.isascii() and name.isalnum()):
        raise UsageError(f"{word}: an atlas's name has only letters and digits")
    paths = _with_its_right(Path(file).expanduser().absolute()) if is_own else _cached(word)
    try:
        checksum = hashlib.sha256(" ".join(map(checksum_of, paths)).encode()).hexdigest()
    except DataError as error:
        raise UsageError(str(error)) from error
    return _read("".join(filter(str.isalnum, name)), paths, checksum)


def find_atlases(words: Sequence[str], custom_model: str | None = None) -> list[Atlas]:
    """Read and checked. Some file systems do not tell letter cases apart."""
    atlases = [*map(_find, dict.fromkeys(words))]
    owners = {name.lower(): "one of anatseg's own files" for name in TAKEN}
    owners |= {custom_model.lower(): "your model"} if custom_model else {}
    for atlas in atlases:
        if owner := owners.get(atlas.name.lower()):
            raise UsageError(f"{atlas.source}: the name {atlas.name} is taken by {owner}")
        owners[atlas.name.lower()] = "another atlas"
    return atlases
