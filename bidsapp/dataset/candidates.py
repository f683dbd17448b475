"""A file that could be a scan's image of a contrast, and what is known of it before it is read."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import Flag, auto
from pathlib import Path

# A run whose voxels are this many times larger than another's is no repeat of it.
COARSEST_REPEAT = 2


class Drawback(Flag):
    """What a name, a sidecar or a header holds against a file. Each outweighs all before it."""

    NONE = 0
    REFORMATTED = auto()
    PERHAPS_AGENT = auto()
    AGENT = auto()
    OTHER_KIND = auto()
    SLAB = auto()
    OTHER_BODY_PART = auto()


DESCRIPTIONS = {
    Drawback.REFORMATTED: "its ImageType says that it was reformatted",
    Drawback.PERHAPS_AGENT: "it may have been taken with a contrast agent",
    Drawback.AGENT: "it was taken with a contrast agent",
    Drawback.OTHER_KIND: "its name or sidecar tells of another kind of image, such as an inversion",
    Drawback.SLAB: "its field of view is a slab",
    Drawback.OTHER_BODY_PART: "its BodyPart is not the head",
}


@dataclass(frozen=True)
class Candidate:
    path: Path
    #: Files that share both are echoes; those that share the first are runs.
    acquisition: str = ""
    run: str = ""
    drawbacks: Drawback = Drawback.NONE
    #: None where the header cannot be read.
    voxel_mm3: float | None = None
    #: Whether its name is that of an ordinary magnitude image, not UNIT1 or part-real.
    ordinary: bool = True
    #: Why it cannot be used at all.
    fault: str | None = None
    #: False for what is never an image of its own, such as the phase, or has no BIDS name.
    wanted: bool = True

    @property
    def rank(self) -> int:
        return self.drawbacks.value

    @property
    def worst_drawback(self) -> str | None:
        held = [text for drawback, text in DESCRIPTIONS.items() if drawback in self.drawbacks]
        return held[-1] if held else None

    def is_missed_beside(self, chosen: Sequence["Candidate"]) -> bool:
        """Whether the result would have used this file too, or instead, but for its fault."""
        if not chosen:
            return True
        best, size = chosen[0], self.voxel_mm3 or 0
        if not self.wanted or self.rank != best.rank:
            return self.wanted and self.rank < best.rank
        if self.acquisition == best.acquisition:
            return size < COARSEST_REPEAT * (best.voxel_mm3 or math.inf)
        return size <= (best.voxel_mm3 or math.inf)


@dataclass(frozen=True)
class LeftOut:
    path: Path
    cause: str
    #: Whether the result would have used it, had it been sound.
    missed: bool
    #: Whether it could not be read, or shows no brain.
    refused: bool = False

    @property
    def note(self) -> tuple[str, bool]:
        """What the user is told, and whether that is a flag."""
        return f"{self.path.name} was not used: {self.cause}.", self.missed


#: By contrast, the T1w first; each in the order of its runs and echoes.
Candidates = Mapping[str, Sequence[Candidate]]


def runs_of(candidates: Iterable[Candidate]) -> list[list[Candidate]]:
    """The files that may be usable, as runs of echoes, with the fewest drawbacks first."""
    runs: dict[tuple[int, str, str], list[Candidate]] = {}
    for candidate in sorted(candidates, key=lambda candidate: candidate.rank):
        if candidate.fault is None:
            key = candidate.rank, candidate.acquisition, candidate.run
            runs.setdefault(key, []).append(candidate)
    return list(runs.values())


def needs_images(candidates: Sequence[Candidate]) -> bool:
    """Whether the files are anything but the like runs of one acquisition."""
    runs = [echoes[0] for echoes in runs_of(candidates)]
    return len({(run.rank, run.acquisition, run.voxel_mm3) for run in runs}) > 1
