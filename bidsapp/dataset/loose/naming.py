"""Which file is which subject. A subject keeps its label, whatever is added later."""

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from itertools import chain, count
from pathlib import Path
from typing import NamedTuple

from bidsapp.arguments import LOOSE_IMAGE
from bidsapp.dataset.scans import UNREADABLE
from bidsapp.tables import loosely

MAX_LENGTH, MAX_FOLDERS = 40, 3
_ADORNMENT = re.compile(r"(?i)^sub-|[_. -]T1w$")


class Source(NamedTuple):
    file: str
    sha256: str


def _letters(name: str) -> str:
    return re.sub("[^A-Za-z0-9]", "", unicodedata.normalize("NFKD", _ADORNMENT.sub("", name)))


def _proposals(path: Path) -> list[str]:
    """The file's name, and then the same after more and more of its folders' names."""
    words = [*map(_letters, path.parts[:-1]), _letters(LOOSE_IMAGE.sub("", path.name))]
    labels = ("".join(words[-depth:]) for depth in range(1, MAX_FOLDERS + 2))
    return [label[-MAX_LENGTH:] or "scan" for label in labels]


def _new_labels(paths: Sequence[Path], taken: Collection[str]) -> dict[Path, str]:
    proposals, used = {path: _proposals(path) for path in paths}, {*map(loosely, taken)}
    wanted = Counter(one for labels in proposals.values() for one in {*map(loosely, labels)})
    found = {}
    for path, labels in proposals.items():
        own = (label for label in labels if wanted[loosely(label)] == 1)
        numbered = (f"{labels[0]}n{number}" for number in count(1))
        found[path] = next(one for one in chain(own, numbered) if loosely(one) not in used)
        used.add(loosely(found[path]))
    return found


def assign_labels(checksums: Mapping[Path, str], known: Mapping[str, Source]) -> dict[Path, str]:
    """A `known` subject is recognised by its file's place, or by its content once it has moved."""
    by_place = {os.path.realpath(source.file): label for label, source in known.items()}
    labels = {
        path: by_place[real] for path in checksums if (real := os.path.realpath(path)) in by_place
    }
    # Files that were renamed among each other still belong to their own subjects.
    kept = {label for path, label in labels.items() if checksums[path] == known[label].sha256}
    left = {label for label, source in known.items() if not os.path.exists(source.file)}
    left = (left | {*labels.values()}) - kept
    by_content = {known[label].sha256: label for label in sorted(left, reverse=True)}
    moved = {
        path: by_content.pop(checksum)
        for path, checksum in checksums.items()
        if labels.get(path) not in kept and checksum in by_content and checksum != UNREADABLE
    }
    labels = {path: label for path, label in labels.items() if label not in moved.values()} | moved
    labels |= _new_labels([path for path in checksums if path not in labels], known)
    return {path: labels[path] for path in checksums}
