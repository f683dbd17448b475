"""What a number means: a quality measure, or a column of a table."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

from bidsapp.contrasts import SECONDARY, measure_prefix


@dataclass(frozen=True)
class Quantity:
    meaning: str
    unit: str = ""
    #: The side that points to trouble. Of several runs or spaces, the worst value is kept.
    worse: Literal["low", "high"] = "low"
    #: Whether the cohort's page draws it, and looks for outliers in it.
    watched: bool = False

    def of(self, row: str) -> "Quantity":
        """A column's, for one of its cells."""
        return replace(self, meaning=f"{row}: {self.meaning}")

    @property
    def entry(self) -> dict[str, str]:
        """For a BIDS data dictionary."""
        return {"Description": self.meaning} | ({"Units": self.unit} if self.unit else {})


Quantities = Mapping[str, Quantity]


def for_each_contrast(**measures: Quantity) -> dict[str, Quantity]:
    """The reference's measures, and the same for each image that can lie beside it."""
    return measures | {
        measure_prefix(contrast) + name: replace(
            one, meaning=f"{one.meaning} (of the {contrast} beside a T1w)", watched=False
        )
        for contrast in SECONDARY
        for name, one in measures.items()
    }
