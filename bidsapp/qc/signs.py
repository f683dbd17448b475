"""The limits of the general signs, and their flags: what was seen, where, and what it spoils.

docs/quality.md says how the limits were set.
"""

from collections.abc import Iterator
from math import inf

import numpy as np

from bidsapp.anatomy.signs.places import directions, structures_at
from bidsapp.anatomy.signs.survey import Survey
from bidsapp.imaging.grids.volume import Volume
from bidsapp.labels import DOUBTS, Label
from bidsapp.qc.findings import Measures, placed
from bidsapp.qc.plausibility import Case
from bidsapp.wording import listed

MISSING, JUMP, MISFIT = DOUBTS
#: The most that a sound scan has: an adult's T1w, an adult's T2w, and an infant's scan.
LIMITS = {
    "cut_cm2": (12.0, 12.0, 12.0),
    "bare_white_cm2": (10.0, 10.0, 10.0),
    "missing_ml": (3.0, 3.0, 5.0),
    "pale_edge_share": (0.08, inf, inf),
    "skull_gap_share": (0.05, 0.05, 0.05),
    "noise": (0.19, 0.22, 0.4),
    "mottle": (0.13, 0.2, 0.3),
    "unexplained_share": (0.115, 0.28, 0.43),
    "local_residual": (2.8, 3.5, 3.5),
    "edge_gain": (1.25, 1.5, 1.5),
    "slice_jump": (1.6, 1.6, 1.7),
    "saturated_share": (0.1, 0.1, 0.1),
    "commonest_share": (0.35, 0.35, 0.35),
    "odd_proportions": (3.5, 3.5, 6.0),
    "doubt": (0.085, inf, inf),
}
# Disease and myelination also mottle white matter. Ghosts lie over the whole pattern, and so take
# `unexplained_share` to at least this part of its limit.
WITH_MOTTLE = 0.75
# Common strippers reach this part of the limit of `pale_edge_share`, and so does a cut of 1 mm.
RATHER_TIGHT = 0.4
# The network's doubt grows with the voxels, so its limit is for those up to this size.
FINE_MM = 1.3
#: In an adult's T1w.
GREY_LEVELS = (0.33, 0.82)
MIN_TEMPLATE_DISTANCE_MM = 5.5
MAX_NAMED = 6
EVERYTHING = "Do not rely on any volume or thickness."
#: Only the first that holds is told, as each also raises the signs after it.
IMAGE_FAULTS = {
    "saturated_share": "The image is saturated: {:.0%} of the brain has its highest value.",
    "commonest_share": "The image was rounded or filled in: {:.0%} of the brain has one value.",
    "edge_gain": "The image's edges overshoot, as after sharpening.",
    "noise": "The image is noisy: its grain is {:.0%} of the contrast of grey and white matter.",
    "mottle": "White matter is rippled or blotchy, as from ghosts, motion or a filter.",
    "unexplained_share": "The labels leave {:.0%} of the image's pattern unexplained: look for "
    "motion, a filter, a contrast agent or disease.",
    "doubt": "The network is less sure of its labels than in sound scans: look for motion, "
    "blurring or disease.",
    "pale_edge_share": "The scan came stripped so tightly that its edge cuts off the cortex.",
}


def doubt(confidence: float | None, voxel_mm: float) -> Measures:
    return {"doubt": 1 - confidence if confidence and voxel_mm <= FINE_MM else None}


def exceeds(measures: Measures, case: Case, *names: str, part: float = 1) -> bool:
    """Whether any of the signs is over that part of its limit."""
    column = 2 if case.is_infant else int(case.reference != "T1w")

    def share(name: str) -> float:
        if name == "mottle" and share("unexplained_share") < WITH_MOTTLE:
            return 0
        return (measures[name] or 0) / LIMITS[name][column]

    return any(share(name) > part for name in names)


def is_noisy(measures: Measures, case: Case) -> bool:
    """In such a scan the network sees lesions that are not there."""
    return exceeds(measures, case, "noise", "mottle", "slice_jump", "doubt")


def doubtful_places(seen: Survey, case: Case) -> dict[Label, Volume]:
    """A sign that follows from an earlier one gets no place of its own."""
    measures, missing, places = seen.measures, seen.missing, {}
    if masks := [mask for name, mask in missing.places.items() if exceeds(measures, case, name)]:
        places[MISSING] = missing.structures.like(np.logical_or.reduce(masks))
    if exceeds(measures, case, "slice_jump"):
        places[JUMP] = seen.jump
    if not places and exceeds(measures, case, "local_residual"):
        places[MISFIT] = seen.misfit.like(seen.misfit.data >= measures["local_residual"])
    return places


def place_flags(seen: Survey, places: dict[Label, Volume]) -> Iterator[str]:
    for kind, mask in places.items():
        where = " and ".join(directions(mask, seen.mni_to_scan))
        names = listed(structures_at(mask, seen.missing.structures), MAX_NAMED) or "none"
        text = {
            MISSING: f"Part of the brain is missing {where}, where the scan ends or has no signal. "
            f"The volumes of the brain and of the structures there ({names}) are too small.",
            JUMP: "The image jumps, or stands still, from one slice to the next: slices were "
            f"lost, repeated, moved or scaled apart. {EVERYTHING}",
            MISFIT: f"The image does not look like its labels {where}: look for an artefact or "
            f"disease. Do not rely on the structures there ({names}).",
        }[kind]
        yield placed(text, "doubts", [kind.name])


def _image_fault(measures: Measures, case: Case) -> str | None:
    for name, text in IMAGE_FAULTS.items():
        if exceeds(measures, case, name):
            return text.format(measures[name])
    grey, (least, most) = measures["grey_level"], GREY_LEVELS
    if case.reference == "T1w" and not case.is_infant and grey and not least <= grey <= most:
        like = "dark as fluid" if grey < least else "bright as white matter"
        return f"The cortex is nearly as {like}: the contrast is poor, or was changed."
    return None


def edge_remarks(measures: Measures, case: Case) -> Iterator[str]:
    name = "pale_edge_share"
    if exceeds(measures, case, name, part=RATHER_TIGHT) and not exceeds(measures, case, name):
        yield "The scan came tightly stripped: the brain and its cortex may be up to 10% too small."


def scan_flags(measures: Measures, case: Case, is_coarse: bool = False) -> Iterator[str]:
    """Of the signs that have no place. Where it is flagged as coarse, tissues run together."""
    if is_coarse:
        measures = {**measures, "grey_level": None, "doubt": None}
    if not exceeds(measures, case, "slice_jump") and (text := _image_fault(measures, case)):
        yield placed(f"{text} {EVERYTHING}", "structures")
    if (measures["template_distance_mm"] or 0) < MIN_TEMPLATE_DISTANCE_MM:
        yield (
            "The brain has the very size and place of the MNI template, so it seems to have been "
            "scaled to it. Its volumes, areas and thickness are then not the person's: "
            "use the scan as it came from the scanner."
        )
    elif exceeds(measures, case, "odd_proportions"):
        yield (
            "The brain's proportions are far from the usual: check the header's axes and voxel "
            "sizes. If those are wrong, so is every volume, area and thickness."
        )
