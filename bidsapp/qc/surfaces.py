"""The flags for surfaces that are left out, and for those that are written but doubtful."""

from collections.abc import Iterator

from bidsapp.qc.findings import Measures, placed

# docs/surfaces.md gives the ranges of healthy scans.
MAX_DEFECTS, MAX_MISSED, MIN_LIKENESS = 100, 0.02, 0.85
NO_THICKNESS = "the scan does not show the cortex well enough for a thickness"
INFANT_REMARK = (
    "fsaverage is an average of adults. An infant's registration to it has not been scored: "
    "look at the fsaverage figure."
)


def left_out(reason: str) -> str:
    return placed(f"No surfaces are written: {reason}.", "parcels")


def surface_flags(measures: Measures, has_lesion: bool) -> Iterator[str]:
    defects, missed, likeness = (
        measures[name] or 0
        for name in ("surface_defects", "surface_missed", "fsaverage_correlation")
    )
    look = "look at the surfaces in the viewer."
    if has_lesion:
        yield placed(
            f"The surfaces pass through a lesion, and mean little there: {look}", "surfaces"
        )
    if missed > MAX_MISSED:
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
