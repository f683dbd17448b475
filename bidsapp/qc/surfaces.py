"""The flags for surfaces that are left out, and for those that are written but doubtful."""

from collections.abc import Collection, Iterable, Iterator

from bidsapp.labels import PARCEL_LABELS
from bidsapp.outputs.names import atlas_overlay
from bidsapp.qc.findings import Measures, placed
from bidsapp.surfaces.atlas import Atlas

# docs/surfaces.md gives the ranges of healthy scans.
MAX_DEFECTS, MAX_MISSED, MIN_LIKENESS = 100, 0.015, 0.85
NO_THICKNESS = placed(
    "The surfaces are rough, and have no thickness files, as the scan does not show the cortex "
    "well enough: look at the surfaces in the viewer.",
    "surfaces",
)
INFANT_REMARK = (
    "fsaverage is an average of adults. An infant's registration to it has not been scored: "
    "look at the fsaverage figure."
)
NO_ATLASES = "The scan has no surfaces, and so no parcels of the other atlases."


def atlas_flags(atlases: Iterable[Atlas]) -> Iterator[str]:
    for atlas in atlases:
        if atlas.is_doubtful:
            yield placed(
                f"The medial wall of the atlas {atlas.name} is not where fsaverage's is: check "
                f"that {atlas.source} is of fsaverage, and of its left side.",
                atlas_overlay(atlas.name),
            )


def left_out(reason: str) -> str:
    return placed(f"No surfaces are written: {reason}.", "parcels")


def surface_flags(measures: Measures, untrusted: Collection[str]) -> Iterator[str]:
    """`untrusted` are the parcels that get no thickness."""
    defects, missed, likeness = (
        measures[name] or 0
        for name in ("surface_defects", "surface_missed", "fsaverage_correlation")
    )
    look = "look at the surfaces in the viewer."
    if len(untrusted) == len(PARCEL_LABELS):
        yield NO_THICKNESS
    elif untrusted:
        yield placed(
            f"The surfaces pass through a lesion, and mean little there: {look}", "surfaces"
        )
    elif missed > MAX_MISSED:
        yield placed(
            f"The surfaces leave out {missed:.0%} of a hemisphere's cortex: {look}", "surfaces"
        )
    elif defects > MAX_DEFECTS:
        yield placed(
            f"The white surfaces needed {defects:.0f} corrections of topology: {look}", "surfaces"
        )
    if likeness < MIN_LIKENESS:
        text = "The folds match fsaverage's poorly, so vertices may not correspond to other brains'"
        yield placed(f"{text}: look at the fsaverage figure.", "fsaverage")
