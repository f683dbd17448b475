"""The one table of the contrasts that anatseg reads."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Contrast:
    #: BIDS suffixes of its files.
    suffixes: tuple[str, ...]
    #: Whether the ventricles, and the cortex, are brighter than an adult's white matter.
    bright_fluid: bool
    bright_grey: bool
    #: Whether it can be a scan's reference. Otherwise it is only used beside one.
    stands_alone: bool = True


# The first that a scan has is its reference: it gives the native grid, and the others are
# aligned to it. UNIT1 is MP2RAGE's uniform image.
CONTRASTS = {
    "T1w": Contrast(("T1w", "UNIT1"), bright_fluid=False, bright_grey=False),
    "T2w": Contrast(("T2w",), bright_fluid=True, bright_grey=True),
    "FLAIR": Contrast(("FLAIR",), bright_fluid=False, bright_grey=True, stands_alone=False),
}
#: The contrasts that can be a reference, and those that can be used beside one.
REFERENCES = tuple(name for name, contrast in CONTRASTS.items() if contrast.stands_alone)
SECONDARY = tuple(CONTRASTS)[1:]


def has_reference(contrasts: Iterable[str]) -> bool:
    return any(contrast in REFERENCES for contrast in contrasts)


def contrast_named(file: str) -> str | None:
    """The contrast whose suffix a file's name has."""
    suffix = file.partition(".")[0].rpartition("_")[2].lower()
    return next((n for n, c in CONTRASTS.items() if suffix in map(str.lower, c.suffixes)), None)


def measure_prefix(contrast: str) -> str:
    """For the measures of an image beside the reference, whose measures have none."""
    return f"{contrast.lower()}_"


def prefixed(contrast: str, measures: Mapping[str, float | None]) -> dict[str, float | None]:
    return {measure_prefix(contrast) + name: value for name, value in measures.items()}
