"""Whether one reference can stand for all of a subject's sessions."""

from collections.abc import Mapping

from bidsapp.imaging.registration.change import Comparison
from bidsapp.qc.findings import Findings

# Scanners' gradients differ by up to 3% in volume, and an adult's brain by under 1% a year.
MAX_SIZE_CHANGE = 0.06
MAX_CHANGED_ML = 4.0
ADVICE = "look at its figure, and use --subject-anatomical-reference sessionwise if it is so"


def change_in(comparison: Comparison, min_agreement: float) -> str | None:
    """How a session's brain differs from the one that it was aligned to, if it does so by much."""
    ratio = comparison.size_ratio
    if max(ratio, 1 / ratio) - 1 > MAX_SIZE_CHANGE:
        return f"it is {abs(ratio - 1):.0%} {'larger' if ratio > 1 else 'smaller'}"
    if comparison.agreement < min_agreement:
        return "the images do not match, by motion, by their contrast or as two people"
    if comparison.changed_ml > MAX_CHANGED_ML:
        return f"a piece of {comparison.changed_ml:.0f} ml looks different"
    return None


def change_flag(anchor: str, session: str, change: str) -> str:
    return f"The brain may have changed from {anchor} to {session} ({change}): {ADVICE}."


def session_measures(comparisons: Mapping[str, Comparison]) -> Findings:
    """From those of the other sessions with the anchor."""
    if not comparisons:
        return Findings()
    sizes = [1.0, *(comparison.size_ratio for comparison in comparisons.values())]
    return Findings(
        {
            "session_agreement": min(c.agreement for c in comparisons.values()),
            "session_size_change": max(sizes) / min(sizes) - 1,
            "session_change_ml": max(c.changed_ml for c in comparisons.values()),
        }
    )
