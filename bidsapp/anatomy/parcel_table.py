"""The shape of the table of parcels. The group level reads it, so torch is not imported here."""

from collections.abc import Mapping
from typing import TypedDict

from bidsapp.labels import PARCEL_LABELS, SIDES


class Morph(TypedDict):
    volume_mm3: float
    #: None where it cannot be trusted.
    thickness_mm: float | None
    area_mm2: float


#: By name: the left parcels, the right ones, then each side's whole cortex.
Morphometry = Mapping[str, Morph]
#: The code of each row.
INDICES = {label.name: label.code for label in PARCEL_LABELS}
INDICES |= {side.whole: side.cortex for side in SIDES}
