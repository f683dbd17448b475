"""Whether the scan bears out its labels: the general signs of a spoilt result, and their flags."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial

from bidsapp.anatomy.lesions import suspected_lesions
from bidsapp.anatomy.signs.missing import find_missing
from bidsapp.anatomy.signs.survey import survey
from bidsapp.imaging.grids.volume import Volume
from bidsapp.labels import Label
from bidsapp.outputs.quantities import Quantity
from bidsapp.qc import signs
from bidsapp.qc.detail import Detail
from bidsapp.qc.findings import Findings, Measures
from bidsapp.qc.plausibility import Case
from bidsapp.reports.layers import Layer, doubts_layer
from bidsapp.reports.panels import Panel, View, doubts_panel
from bidsapp.results import StepResult
from bidsapp.steps.align import Aligned
from bidsapp.steps.conform import Conformed
from bidsapp.steps.coregister import Coregistered
from bidsapp.steps.restore import Restored
from bidsapp.steps.segment import Segmented
from bidsapp.steps.strip import Stripped

NO_INTRACRANIAL = "The intracranial volume is n/a, as the scan does not hold all of the skull."
CLEARLY_FINER = 1.5
_high = partial(Quantity, worse="high")


@dataclass(frozen=True)
class Examined(StepResult):
    MEASURES = {
        "cut_cm2": _high("Area in which the brain meets the scan's edge, or zeros", "cm^2"),
        "bare_white_cm2": _high("Area in which white matter does so", "cm^2"),
        "missing_ml": _high("Largest piece of the atlas's brain that the scan lacks", "ml"),
        "pale_edge_share": _high("Share of a stripped scan's edge that is paler than the cortex"),
        "skull_gap_share": _high("Share of the skull's inner wall that the scan does not hold"),
        "noise": _high("Grain of white matter, over its contrast with grey matter"),
        "mottle": _high("Ripples and blotches of white matter, over the same contrast"),
        "unexplained_share": _high(
            "Share of the image's pattern that its labels do not explain", watched=True
        ),
        "local_residual": _high("Misfit of image and labels at the worst place, over the usual"),
        "edge_gain": _high("Contrast of fine patterns over that of coarse ones"),
        "grey_level": Quantity("The cortex's brightness, from fluid's at 0 to white matter's at 1"),
        "slice_jump": _high("Change between two slices over that nearby, or its inverse, at most"),
        "saturated_share": _high("Share of the brain's tissue that has its highest value"),
        "commonest_share": _high("Share of the brain's tissue that has its commonest value"),
        "odd_proportions": _high("Standard deviations from the usual proportions of a brain"),
        "template_distance_mm": Quantity(
            "How far the brain's extent is from the MNI template's, as it lies", "mm"
        ),
    } | {
        f"resolution_{axis}_mm": _high(f"Finest detail that the image shows, {way}", "mm")
        for axis, way in zip(
            "xyz", ("left to right", "back to front", "bottom to top"), strict=True
        )
    }

    #: The segmenter's, without those that the scan cannot give.
    volumes: Measures
    #: The places that are flagged, each on a grid of its own.
    places: Mapping[Label, Volume]
    #: Of the finest image that drew the labels.
    detail: Detail
    is_noisy: bool

    def panels(self, view: View) -> Iterator[Panel]:
        if self.places:
            yield doubts_panel(view, self.places)

    def layers(self) -> Iterator[Layer]:
        if self.places:
            yield doubts_layer(self.places)


def examine(
    conformed: Conformed,
    stripped: Stripped,
    coregistered: Coregistered,
    aligned: Aligned,
    segmented: Segmented,
    restored: Restored,
) -> Examined:
    """Only the reference is examined. The resolution of another image is its header's."""
    contrast, raw, to_scan = conformed.contrast, conformed.reference.image, aligned.mni_to_scan
    case = Case(contrast, restored.model.name, conformed.age_months)
    segmentation, has_skull = restored.segmentation, not stripped.lacks_skull[contrast]
    missing = find_missing(
        raw, segmentation.structures, restored.cavity, to_scan, has_skull, aligned.lacks_cerebellum
    )
    lesions = filter(None, [conformed.lesion, suspected_lesions(restored.posterior)])
    seen = survey(raw, coregistered.reference, segmentation, lesions, to_scan, missing, has_skull)
    measures, places = seen.measures, signs.doubtful_places(seen, case)

    zooms = {c: coregistered.images[c].grid.zooms.tolist() for c in segmented.outlining}
    finest = min(zooms.values(), key=max)
    detail = Detail(max(finest), finest)
    if max(zooms[contrast]) < CLEARLY_FINER * detail.voxel_mm:
        measured = [measures[f"resolution_{axis}_mm"] for axis in "xyz"]
        detail = Detail(detail.voxel_mm, [*filter(None, measured)] or finest)

    volumes, remarks = dict(restored.volumes), [*signs.edge_remarks(measures, case)]
    if has_skull and (signs.MISSING in places or signs.exceeds(measures, case, "skull_gap_share")):
        volumes["intracranial"] = None
        remarks.append(NO_INTRACRANIAL)
    of_detail = Findings.of(detail.notes())
    judged = {**measures, **signs.doubt(restored.findings.measures["confidence"], detail.voxel_mm)}
    flags = *signs.place_flags(seen, places), *signs.scan_flags(judged, case, bool(of_detail.flags))
    findings = Findings(measures, remarks=tuple(remarks), flags=flags) + of_detail
    return Examined(volumes, places, detail, signs.is_noisy(judged, case), findings=findings)
