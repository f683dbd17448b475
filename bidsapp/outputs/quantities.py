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
CORRECTED_MM3 = Quantity(
    "Volume in which a user's corrected labels differ from anatseg's; 0 without a correction",
    "mm^3",
    worse="high",
)


_VOLUMES = {
    "brain": "grey and white matter together",
    "intracranial": "all that lies inside the skull; n/a if the scan lacks any of the skull",
    "GM": "grey matter: both cortices, the deep nuclei, the hippocampus and the amygdala",
    "WM": "white matter, with the brainstem and the ventral diencephalon",
    "CSF": "the fluid within the brain mask, ventricles included",
    "Other-CSF": "the fluid within the brain mask that lies in no ventricle",
    "WM-hypointensities": "the lesions of white matter, which also count as white matter",
    "Other-lesions": "tumours, infarcts and the like, which also count in their tissues",
}


def volume_of(name: str) -> Quantity:
    """What a row of the table of volumes holds."""
    return Quantity(f"Volume of {_VOLUMES.get(name, f'the voxels labelled {name}')}", "mm^3")


def for_each_contrast(**measures: Quantity) -> dict[str, Quantity]:
    """The reference's measures, and the same for each image that can lie beside it."""
    return measures | {
        measure_prefix(contrast) + name: replace(
            one, meaning=f"{one.meaning} (of the {contrast} beside a T1w)", watched=False
        )
        for contrast in SECONDARY
        for name, one in measures.items()
    }
