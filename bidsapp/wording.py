"""Lists in sentences."""

from collections.abc import Sequence


def listed(items: Sequence[object], most: int = 50) -> str:
    more = len(items) - most
    return ", ".join(map(str, items[:most])) + (f" and {more} more" if more > 0 else "")
