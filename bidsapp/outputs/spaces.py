"""Output spaces, as NiPreps spell them in arguments and in file names."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from bidsapp.errors import UsageError

NATIVE = ("anat", "T1w", "T2w", "individual")
# fMRIPrep's and its siblings' names for the grids of other kinds of image.
OTHER_IMAGES = ("func", "run", "boldref", "sbref", "session", "dwi", "dwiref", "asl", "pet")
# NiPreps' names for fsaverage, with their densities.
_FSAVERAGE = {"fsaverage": "164k", "fsaverage5": "10k", "fsaverage6": "41k", "fsaverage7": "164k"}
_SURFACES = ("fsaverage", "fsnative")
_MODIFIER = re.compile(r"(cohort)-([A-Za-z0-9]+)|(res|resolution)-([0-9]{1,3}|native)")


@dataclass(frozen=True)
class Space:
    name: str
    cohort: str = ""
    resolution: str = ""

    def _spelled(self, separator: str) -> str:
        extras = {"cohort": self.cohort, "res": self.resolution}
        return separator.join([self.name, *(f"{k}-{v}" for k, v in extras.items() if v)])

    def __str__(self) -> str:
        return self._spelled(":")

    @property
    def entities(self) -> str:
        return f"space-{self._spelled('_')}"

    @property
    def in_transforms(self) -> str:
        return f"{self.name}+{self.cohort}" if self.cohort else self.name

    @property
    def folder(self) -> Path:
        return Path(f"tpl-{self.name}", f"cohort-{self.cohort}" if self.cohort else "")


def parse_spaces(words: Sequence[str]) -> list[Space]:
    """The volumes' spaces. In NiPreps' syntax, a modifier that is given twice asks for both."""
    spaces = []
    for word in (word for text in words for word in text.split()):
        name, *modifiers = word.split(":")
        if name.startswith(_SURFACES):
            continue
        if name == "fsLR":
            raise UsageError("fsLR: ask for --surfaces, from which fMRIPrep makes that space")
        matches = [match for modifier in modifiers if (match := _MODIFIER.fullmatch(modifier))]
        if not (name.isascii() and name.isalnum() and len(matches) == len(modifiers)):
            raise UsageError(f"{word!r} is not a space of the form NAME[:cohort-N][:res-N]")
        if name in OTHER_IMAGES:
            raise UsageError(
                f"{name} is the space of another kind of image, not a template: leave it out "
                "here, and give it to fMRIPrep"
            )
        cohorts = [m[2] for m in matches if m[2]] or [""]
        sizes = ["" if m[4] == "native" else str(int(m[4])) for m in matches if m[4]] or [""]
        if name not in NATIVE:
            spaces += [Space(name, cohort, size) for cohort in cohorts for size in sizes]
    return list(dict.fromkeys(spaces))


def parse_densities(words: Sequence[str]) -> tuple[str, ...] | None:
    """The densities of fsaverage beyond the usual 10k; None if no word is a surface's space."""
    surfaces = [word for text in words for word in text.split() if word.startswith(_SURFACES)]
    densities = []
    for word in surfaces:
        name, *modifiers = word.split(":")
        given = [modifier.partition("den-")[2] for modifier in modifiers if name == "fsaverage"]
        known = name in (*_FSAVERAGE, "fsnative") and {*given} <= {*_FSAVERAGE.values()}
        if not (known and [f"den-{density}" for density in given] == modifiers):
            raise UsageError(f"{word!r} is not fsnative or fsaverage[:den-10k|41k|164k]")
        densities += given or [_FSAVERAGE.get(name, "10k")]
    return tuple(sorted({*densities} - {"10k"})) if surfaces else None
