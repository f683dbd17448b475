"""Whether corrected labels belong to their scan, and what they change."""

from pathlib import Path

import numpy as np

from bidsapp.anatomy.segmentation import tissues_of
from bidsapp.errors import refuse
from bidsapp.imaging.grids.volume import Array, Volume, voxels_of
from bidsapp.labels import STRUCTURES, TISSUES, labels_of
from bidsapp.qc.findings import Findings, placed
from bidsapp.wording import listed

# Labels are another person's if they agree with ours on less than this share of what chance
# leaves, and also part the image's grey and white matter less clearly by that factor.
MIN_KAPPA, MIN_CLARITY = 0.7, 0.85
# The least share of our grey and white matter that they must also call one of the two.
MIN_OVERLAP = 0.3
# No hand changes something in this share of the brain's blocks.
BLOCK_MM, WIDESPREAD = 12.0, 0.6
MAX_CUT_OFF_MM3, MAX_NAMED = 100.0, 5
FIGURE = "corrections"
GREY, WHITE = TISSUES["GM"].code, TISSUES["WM"].code
_LEFT, _RIGHT = zip(*(s.codes for s in STRUCTURES if s.right_code), strict=True)


def _clarity(values: Array, white: Array) -> float:
    """How well the two tissues explain the intensities: the size of their correlation."""
    return abs(float(np.corrcoef(values, white)[0, 1])) if 0 < white.mean() < 1 else 0.0


def likeness(labels: Array, own: Array, image: Array) -> tuple[float, float, float]:
    """The overlap with our brain; within it, Cohen's kappa, and the clarity over that of ours."""
    theirs, ours = tissues_of(labels), tissues_of(own)
    brain = (ours == GREY) | (ours == WHITE)
    both = brain & ((theirs == GREY) | (theirs == WHITE))
    if not both.any():
        return 0, 0, 0
    first, second, values = theirs[both] == WHITE, ours[both] == WHITE, image[both]
    chance = first.mean() * (1 - second.mean()) + second.mean() * (1 - first.mean())
    kappa = 1 - np.mean(first != second) / max(chance, 1e-6)
    clarity = _clarity(values, first) / max(_clarity(values, second), 1e-6)
    return float(both.sum() / brain.sum()), float(kappa), clarity


def require_same_head(path: Path, labels: Volume, own: Volume, image: Volume) -> None:
    """Labels that differ widely from ours are still taken if the image bears them out."""
    overlap, kappa, clarity = likeness(labels.data, own.data, image.data)
    if overlap < MIN_OVERLAP:
        raise refuse(path, f"these labels cover only {overlap:.0%} of the scan's brain")
    if kappa < MIN_KAPPA and clarity < MIN_CLARITY:
        raise refuse(
            path,
            "these labels do not follow the scan's grey and white matter: they are another "
            "person's, or were mirrored or moved",
        )
    theirs, ours = (1 * np.isin(v.data, _RIGHT) - np.isin(v.data, _LEFT) for v in (labels, own))
    if (theirs * ours).sum() < 0:
        raise refuse(path, "these labels have the codes of left and right exchanged")


def _blocks(mask: Volume) -> int:
    blocks = (voxels_of(mask.data) * (mask.grid.zooms / BLOCK_MM)).astype(int)
    return len(np.unique(blocks @ [2**20, 2**10, 1]))


def _differences(labels: Volume, own: Volume) -> list[str]:
    known = labels_of(STRUCTURES)
    new, old = (np.bincount(v.data.ravel(), minlength=known[-1].code + 1) for v in (labels, own))
    mm3 = {label.name: (new - old)[label.code] * own.grid.voxel_mm3 for label in known}
    largest = sorted(filter(mm3.get, mm3), key=lambda name: -abs(mm3[name]))
    return [f"{name} {mm3[name]:+.0f} mm³" for name in largest]


def correction_findings(name: str, labels: Volume, own: Volume, changed: Volume) -> Findings:
    mm3, flags = changed.nonzero_mm3, []
    sizes = listed(_differences(labels, own), MAX_NAMED) or "no structure's volume differs"
    remark = f"The labels were corrected, by {name}: {mm3:.0f} mm³ differ from anatseg's ({sizes})."
    if _blocks(changed) > WIDESPREAD * _blocks(own.like(own.data > 0)):
        text = (
            f"{name} differs from anatseg's own labels all over the brain, as those of another "
            "release, model or tool do. Every number follows it, so this scan may not compare "
            "with uncorrected ones: make the correction again on this release's labels."
        )
        flags.append(placed(text, FIGURE))
    methods = f"The labels were corrected in {mm3 / 1000:.2f} ml before anything was measured."
    return Findings({"corrected_mm3": mm3}, {}, (remark,), tuple(flags), (methods,))


def mask_findings(name: str, filled: Volume, cut_off: Volume) -> Findings:
    """`filled` had no label within the mask, and `cut_off` is labelled brain beyond it."""
    remark = f"{filled.nonzero_mm3:.0f} mm³ within the mask have no label in {name}, and are CSF."
    flag = (
        f"{cut_off.nonzero_mm3 / 1000:.1f} ml of the brain in {name} lie outside the supplied "
        "brain mask, which is used as it is. Widen the mask if they are to count."
    )
    return Findings(
        remarks=(remark,) * bool(filled.data.any()),
        flags=(placed(flag, "mask"),) * (cut_off.nonzero_mm3 >= MAX_CUT_OFF_MM3),
    )
