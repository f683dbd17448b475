"""What a user is told of a lesion, whether they supplied it or the segmenter found it."""

from bidsapp.imaging.grids.morphology import largest_component
from bidsapp.imaging.grids.volume import Array, Volume, bounding_box
from bidsapp.imaging.registration.lesion import size_and_side
from bidsapp.labels import FOUND_LESIONS, SUPPLIED_LESION
from bidsapp.qc.findings import Findings, placed

FLAGGED_ML, FLAGGED_SUPPLIED_ML, EVIDENT_ML = 3.0, 2.0, 10.0
NOT_TOLD = Findings(
    remarks=("Other-lesions is n/a: the network cannot tell them from this scan's artefacts.",)
)


def _described(lesion: Volume, mni_to_scan: Array) -> tuple[float, str]:
    ml, side = size_and_side(lesion, mni_to_scan)
    where = "on both sides" if side == "both" else f"on the {side}"
    return ml, f"lesion of {ml:.{int(ml < 10)}f} ml {where}"


def stands_out(other: Volume, mni_to_scan: Array) -> bool:
    """Whether to believe it in a noisy scan. Artefacts give small pieces, or some on both sides."""
    if not other.data.any():
        return False
    other = other.crop(bounding_box(other.data))
    ml, side = size_and_side(other.like(largest_component(other.data)), mni_to_scan)
    return ml >= EVIDENT_ML and side != "both"


def supplied_lesion_findings(lesion: Volume, mni_to_scan: Array) -> Findings:
    ml, described = _described(lesion, mni_to_scan)
    text = (
        f"The supplied mask shows a {described}: labels and volumes there count it as ordinary "
        "tissue."
    )
    note = placed(text, "lesion", [SUPPLIED_LESION.name]), ml >= FLAGGED_SUPPLIED_ML
    return Findings.of([note]) + Findings({"supplied_lesion_ml": ml})


def found_lesion_findings(other: Volume, mni_to_scan: Array) -> Findings:
    """`other` is every lesion but those of white matter, which many healthy people have."""
    methods = Findings(methods=("The U-Net also outlined abnormal tissue.",))
    if not other.data.any():
        return methods
    ml, described = _described(other, mni_to_scan)
    text = (
        f"The network found what may be a {described}: look at the lesion figure, and do not "
        "rely on the labels there. This is no diagnosis."
    )
    note = placed(text, "abnormal", [FOUND_LESIONS[1].name]), ml >= FLAGGED_ML
    return methods + Findings.of([note])
