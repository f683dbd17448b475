"""Whether the results that damage makes wrong are flagged, and those of sound scans are not."""

import argparse
import json
import sys
import zlib
from collections.abc import Callable, Iterator, Mapping
from itertools import cycle
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import numpy as np

from benchmarks import changes, damage
from benchmarks.consistency import WATCHED
from benchmarks.damage import tools
from benchmarks.damage.head import Head
from benchmarks.harness import (
    ROOT,
    print_header,
    print_row,
    reference_head,
    validation_folder,
)
from bidsapp import AnatsegError, Result, segment
from bidsapp.imaging.files.reading import read_scan
from bidsapp.imaging.files.storage import to_nifti, write_nifti
from bidsapp.imaging.grids.volume import Volume
from bidsapp.labels import SIDES, labels_of

FOLDER = ROOT / "build" / "robustness"
#: A result is wrong if one of these is off by more: in mm, or as a share of a volume.
THICKNESS_MM, OF_WHOLE, OF_STRUCTURE = 0.1, 0.03, 0.08
MIN_CAUGHT, MAX_FALSE = 0.85, 0.03
HEADS = {
    "fitted": "aomic2 ds000011/sub-01_T1w.nii.gz scanners/uih1_T1w.nii.gz "
    "ds002748/sub-01_T1w.nii.gz ds000247/sub-0002_T1w.mgz "
    "neonates/sub-neo01/anat/sub-neo01_T1w.nii.gz ds000011/sub-02_T1w.nii.gz "
    "aomic1 ds000011/sub-09_T1w.nii.gz ventricles ds002748/sub-37_T1w.nii.gz ecog "
    "neonates/sub-neo02/anat/sub-neo02_T2w.nii.gz raw/oas4_T1w.mgz",
    "held-out": "scanners/philips_T1w.nii.gz ds002748/sub-50_T1w.nii.gz child raw/oas3_T1w.mgz "
    "neonates/sub-neo03/anat/sub-neo03_T1w.nii.gz pair ds000011/sub-11_T1w.nii.gz",
}
HEALTHY = (
    *(f"ds002748/sub-{n}_T1w.nii.gz" for n in range(37, 63)),
    *(f"ds000011/sub-{n:02}_T1w.nii.gz" for n in range(9, 12)),
    *(f"manual/sub-trt{n:02}/anat/sub-trt{n:02}_T1w.nii.gz" for n in range(1, 16)),
    *("scanners/philips_T1w.nii.gz", "raw/oas3_T1w.mgz", "raw/oas4_T1w.mgz"),
    *("aomic1", "ecog", "ventricles", "pair", "child"),
)
#: Two of those came stripped through the cortex, as any slice of them shows. They need a flag.
CUT = {"ds002748 sub-45", "ds002748 sub-56"}
HARMLESS = (changes.zero_filled, changes.tight_view, changes.mildly_noisy, changes.small)


class Outcome(NamedTuple):
    head: str
    change: str
    grade: float | None
    #: The number that is furthest off, and by how many times its limit.
    worst: str
    error: float
    has_thickness: bool
    flags: list[str]
    measures: Mapping[str, float | None]


def _path(head: str) -> Path:
    return validation_folder() / head if "/" in head else reference_head(head)


def _name(head: str) -> str:
    return head.partition("/")[0] + " " + Path(head).name.split("_")[0] if "/" in head else head


def _segment(head: str, image: Volume) -> Result:
    nifti = to_nifti(image.data.astype(np.float32), image.affine)
    scan = {"t2w" if "T2w" in head else "t1w": write_nifti(nifti, FOLDER / "scan.nii.gz")}
    return segment(**scan, age_months=0 if "neonates" in head else None)


def _thickness(result: Result) -> float | None:
    sides = [result.morphometry[side.whole]["thickness_mm"] for side in SIDES]
    return None if None in sides else fmean(sides)


def errors(sound: Result, other: Result) -> dict[str, float]:
    """Over their limits. A value that says n/a is not wrong."""
    rows = {name: ([name], OF_WHOLE) for name in ("brain", "intracranial")}
    rows |= {s.name: ([one.name for one in labels_of([s])], OF_STRUCTURE) for s in WATCHED}
    found = {}
    for name, (keys, limit) in rows.items():
        before, after = ([one.volumes_mm3[key] for key in keys] for one in (sound, other))
        if None not in before + after:
            found[name] = (sum(after) / sum(before) - 1) / limit
    if (before := _thickness(sound)) and (after := _thickness(other)):
        found["thickness"] = (after - before) / THICKNESS_MM
    return found


class Sound:
    """A head, with the result by which its changed copies are judged."""

    def __init__(self, head: str) -> None:
        self.head, self.image = head, read_scan(_path(head)).volume.canonical()
        self.result = _segment(head, self.image)
        self.labels = np.asarray(self.result.structures.dataobj)

    def judge(self, change: str, grade: float | None, image: Volume | None) -> Outcome:
        case = _name(self.head), change, grade
        try:
            result = self.result if image is None else _segment(self.head, image)
        except AnatsegError as error:
            return Outcome(*case, "all", np.inf, False, [f"Refused: {error}"], {})
        worst, error = max(errors(self.result, result).items(), key=lambda one: abs(one[1]))
        has_thickness = _thickness(result) is not None
        return Outcome(*case, worst, abs(error), has_thickness, result.flags, result.measures)


def damaged(kinds: damage.Kinds, heads: str) -> Iterator[Outcome]:
    """The heads take turns, so that each kind meets four of them."""
    sound = cycle(map(Sound, heads.split()))
    for kind, grades in kinds.items():
        for grade in grades:
            if "neonates" in (one := next(sound)).head and kind is tools.in_template:
                one = next(sound)
            rng = np.random.default_rng(zlib.crc32(f"{kind.__name__} {grade}".encode()))
            yield one.judge(kind.__name__, grade, kind(Head(one.image, one.labels, rng), grade))


def healthy() -> Iterator[Outcome]:
    return (Sound(head).judge("none", None, None) for head in HEALTHY)


def harmless() -> Iterator[Outcome]:
    for one in map(
        Sound, ("ventricles", "ds000011/sub-09_T1w.nii.gz", "ds002748/sub-37_T1w.nii.gz")
    ):
        for change in HARMLESS:
            yield one.judge(change.__name__, None, change(one.image, one.labels))


def _caught(outcomes: list[Outcome]) -> bool:
    wrong = [one for one in outcomes if one.error > 1]
    caught = sum(bool(one.flags) for one in wrong)
    others = sum(bool(one.flags) for one in outcomes) - caught
    print(f"\n{caught} of the {len(wrong)} wrong results were flagged or refused,", end=" ")
    print(f"and {others} of the other {len(outcomes) - len(wrong)}.")
    return caught >= MIN_CAUGHT * len(wrong)


def _left_alone(outcomes: list[Outcome]) -> bool:
    whole = [one for one in outcomes if one.head not in CUT]
    flagged = sum(bool(one.flags) for one in whole)
    lost = sum(not one.has_thickness for one in whole)
    print(f"\nOf {len(whole)} whole brains, {flagged} have a flag, and {lost} have no thickness.")
    cut_are_flagged = all(one.flags for one in outcomes if one.head in CUT)
    return cut_are_flagged and max(flagged, lost) < MAX_FALSE * len(whole)


PARTS: dict[str, tuple[Callable[[], Iterator[Outcome]], Callable[[list[Outcome]], bool]]] = {
    "fitted": (lambda: damaged(damage.FITTED, HEADS["fitted"]), _caught),
    "held-out": (lambda: damaged(damage.HELD_OUT, HEADS["held-out"]), _caught),
    "healthy": (healthy, _left_alone),
    "harmless": (harmless, _left_alone),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=[*PARTS])
    FOLDER.mkdir(parents=True, exist_ok=True)
    passed = []
    for part in parser.parse_args().only:
        run, is_met = PARTS[part]
        print_header(["Head", "Change", "Grade", "Furthest off", "Times its limit", "Flags"])
        outcomes = []
        for one in run():
            outcomes.append(one)
            print_row([*one[:5], "; ".join(flag.split(":")[0][:60] for flag in one.flags)])
            (FOLDER / f"{part}.json").write_text(json.dumps([o._asdict() for o in outcomes]))
        passed.append(is_met(outcomes))
    sys.exit(not all(passed))


if __name__ == "__main__":
    main()
