"""Choosing a scan's images among its files. No file fails a scan that has a usable one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Literal

from bidsapp.contrasts import REFERENCES, has_reference
from bidsapp.dataset.candidates import COARSEST_REPEAT, Candidate, Candidates, LeftOut, runs_of
from bidsapp.errors import DataError, refuse
from bidsapp.imaging.files.reading import ReadScan, read_scan
from bidsapp.imaging.grids.volume import Volume
from bidsapp.imaging.intensity.appearance import Appearance, describe_appearance
from bidsapp.imaging.intensity.conform import ConformedImage, conform, require_same_grid
from bidsapp.imaging.registration.alignment import align_regions
from bidsapp.imaging.registration.regions import Regions
from bidsapp.models.stripper import NO_BRAIN

RULE = (
    "a whole brain in the right contrast, then no contrast agent, then the finest voxels, "
    "then the clearest tissues"
)
# Shares of the brain outside the field of view.
WHOLE, MOST = 0.02, 0.2
MIN_AFFINE_CORRELATION = 0.8
# A run that fits its contrast this well needs no comparison with files that have drawbacks.
GOOD_FIT = 0.7
# How far a fit may lie behind the best before that outweighs drawbacks, voxel size, and names.
FAR_BEHIND, BEHIND, JUST_BEHIND = 0.25, 0.1, 0.02
# Grey and white matter that differ by this share are clear, even beside one inversion's magnitude,
# whose dark grey matter makes them differ far more.
CLEAR = 0.1

#: Finds the brain in an image; the path names it in a refusal.
Finder = Callable[[Volume, Path], Regions]


@dataclass(frozen=True, eq=False)
class Run:
    """What it shows is worked out only if there is another file to weigh it against."""

    contrast: str
    echoes: tuple[Candidate, ...]
    conformed: ConformedImage
    regions: Regions

    @property
    def file(self) -> Candidate:
        return self.echoes[0]

    @property
    def voxel_mm3(self) -> float:
        return round(self.conformed.image.grid.voxel_mm3, 2)

    @cached_property
    def appearance(self) -> Appearance:
        return describe_appearance(self.conformed.image, self.regions, self.contrast)

    @cached_property
    def brain(self) -> Literal["whole", "most", "part"]:
        measures = align_regions(self.regions, self.conformed.image.grid).measures
        cut = measures["brain_cut_off"]
        if cut > MOST or measures["affine_correlation"] < MIN_AFFINE_CORRELATION:
            return "part"
        return "most" if cut > WHOLE else "whole"

    @property
    def wrong_contrast(self) -> str | None:
        wrong = self.appearance.is_other_contrast
        return f"it looks like another contrast than a {self.contrast}" if wrong else None

    @property
    def fault(self) -> str | None:
        return "it does not hold a whole brain" if self.brain == "part" else self.wrong_contrast


@dataclass
class Choice:
    #: By contrast, the runs of one acquisition. The first of the first gives the native grid.
    runs: dict[str, list[Run]] = field(default_factory=dict)
    left_out: list[LeftOut] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)


def _read(
    contrast: str, files: Sequence[Candidate], find: Finder, faults: dict[Path, str]
) -> Run | None:
    echoes: dict[Path, ReadScan] = {}
    for path in (file.path for file in files):
        try:
            echo = read_scan(path)
            require_same_grid(path, echo, echoes)
            echoes[path] = echo
        except DataError as error:
            faults[path] = str(error).removeprefix(f"{path}: ")
    if not echoes:
        return None
    conformed, first = conform(echoes), next(iter(echoes))
    try:
        regions = find(conformed.image, first)
    except DataError as error:
        faults |= dict.fromkeys(echoes, str(error).removeprefix(f"{first}: "))
        return None
    return Run(contrast, tuple(f for f in files if f.path in echoes), conformed, regions)


def _examine(
    contrast: str, files: Sequence[Candidate], find: Finder, faults: dict[Path, str]
) -> list[Run]:
    """Read the runs with the fewest drawbacks, and others only until one is beyond doubt."""
    runs: list[Run] = []
    for _, equals in groupby(runs_of(files), key=lambda echoes: echoes[0].rank):
        if any(run.brain == "whole" and run.appearance.fit >= GOOD_FIT for run in runs):
            break
        runs += [run for echoes in equals if (run := _read(contrast, echoes, find, faults))]
    return runs


def _best(runs: Sequence[Run]) -> Run:
    if len(runs) == 1:
        return runs[0]
    rivals = [run for run in runs if not run.fault] or runs
    fit = max(run.appearance.fit for run in rivals)
    grey_white = max(run.appearance.grey_white for run in rivals)
    # An infant's tissues differ too little for either measure to do more than break a tie.
    least_grey_white = min(grey_white / 2, CLEAR) if fit >= GOOD_FIT and grey_white > 0.1 else 0

    def order(run: Run) -> tuple[float, ...]:
        behind = fit - run.appearance.fit if fit >= GOOD_FIT else 0
        return (
            run.brain == "part",
            behind > FAR_BEHIND,
            run.brain == "most",
            run.file.rank,
            behind > BEHIND or run.appearance.grey_white < least_grey_white,
            run.voxel_mm3,
            behind > JUST_BEHIND,
            not run.file.ordinary,
            -run.appearance.fit,
        )

    return min(rivals, key=order)


def _repeats(best: Run, runs: Sequence[Run]) -> list[Run]:
    """The runs that can be averaged with the best, led by the first that shows as much brain."""
    repeats = [
        run
        for run in runs
        if run is best
        or (
            (run.file.acquisition, run.file.rank) == (best.file.acquisition, best.file.rank)
            and not run.fault
            and run.voxel_mm3 < COARSEST_REPEAT * best.voxel_mm3
        )
    ]
    return sorted(repeats, key=lambda run: run is not best and run.brain != best.brain)


def _account(
    files: Sequence[Candidate], runs: Sequence[Run], chosen: Sequence[Run], faults: dict[Path, str]
) -> tuple[list[LeftOut], list[str]]:
    """Why each file of a contrast that is not in `chosen` is not, and what decided."""
    used = {file for run in chosen for file in run.echoes}
    seen = {file: run for run in runs for file in run.echoes}
    left_out, rivals = [], []
    for file in (file for file in files if file not in used):
        counted = file.is_missed_beside([run.file for run in chosen])
        # A neck or an inversion beside a sound head is no loss, unless it was to be a repeat.
        repeat = not chosen or file.acquisition == chosen[0].file.acquisition
        if cause := file.fault or faults.get(file.path):
            missed = counted and (repeat or not cause.startswith(NO_BRAIN))
            left_out.append(LeftOut(file.path, cause, missed, refused=True))
        elif file in seen and (cause := seen[file].fault):
            left_out.append(LeftOut(file.path, cause, counted and repeat))
        else:
            drawback = file.worst_drawback
            rivals.append(f"{file.path.name} ({drawback})" if drawback else file.path.name)
    if not (rivals and chosen):
        return left_out, []
    name = chosen[0].file.path.name
    return left_out, [f"{name} was chosen ({RULE}). Not used: {', '.join(rivals)}."]


def _settle_contrasts(chosen: dict[str, list[Run]]) -> None:
    """Another contrast than its name's would mislead the network; a faulty first one gives way.

    How much of the brain the others cover is seen once they are aligned to the reference.
    """
    first, *others = (runs[0] for runs in chosen.values())
    for other in others:
        if other.wrong_contrast:
            del chosen[other.contrast]
    if any(first.fault and not other.fault for other in others if other.contrast in REFERENCES):
        del chosen[first.contrast]


def choose(candidates: Candidates, finders: dict[str, Finder]) -> Choice:
    """Refuses the scan, naming its likeliest file, only if none can be used."""
    faults: dict[Path, str] = {}
    examined = {c: _examine(c, files, finders[c], faults) for c, files in candidates.items()}
    choice = Choice({c: _repeats(_best(runs), runs) for c, runs in examined.items() if runs})
    if not has_reference(choice.runs):
        raise refuse(*next(iter(faults.items())))
    _settle_contrasts(choice.runs)
    for contrast, files in candidates.items():
        left_out, remarks = _account(
            files, examined[contrast], choice.runs.get(contrast, []), faults
        )
        choice.left_out += left_out
        choice.remarks += remarks
    return choice
