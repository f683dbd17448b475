"""The cortex's two surfaces as points, and the thickness between them."""

from collections.abc import Sequence
from dataclasses import dataclass

from bidsapp.anatomy.cortex import Hemisphere, measure_hemisphere
from bidsapp.models.hemisphere import tissue_shares
from bidsapp.results import StepResult
from bidsapp.steps.amend import Amended
from bidsapp.steps.parcellate import Parcellated
from bidsapp.threads import side_by_side


@dataclass(frozen=True)
class Traced(StepResult):
    #: Those that have a cortex on white matter.
    hemispheres: Sequence[Hemisphere]


def trace(amended: Amended, parcellated: Parcellated) -> Traced:
    shares, sides = tissue_shares(amended.posterior), parcellated.sides
    found = side_by_side(lambda s: measure_hemisphere(s, shares[s], sides[s]), [*sides])
    return Traced([*filter(None, found)])
