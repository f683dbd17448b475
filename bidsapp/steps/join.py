"""From a subject's sessions to one image of each contrast: the first, or their average."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bidsapp.contrasts import CONTRASTS, prefixed
from bidsapp.dataset.ages import mean_age
from bidsapp.dataset.candidates import LeftOut
from bidsapp.dataset.masks import SuppliedMask, read_lesions
from bidsapp.dataset.merging import MIN_RUN_AGREEMENT
from bidsapp.dataset.scans import Scan
from bidsapp.dataset.series import Series, Visit, averaged, led_by_first
from bidsapp.dataset.subjects import unused_session
from bidsapp.errors import DataError
from bidsapp.imaging.grids.resample import resample_labels
from bidsapp.imaging.grids.volume import Array, Volume
from bidsapp.models.devices import Device
from bidsapp.outputs.names import ScanId
from bidsapp.outputs.quantities import Quantity
from bidsapp.qc.findings import Findings, placed
from bidsapp.qc.sessions import change_flag, change_in, session_measures
from bidsapp.reports.panels import Panel, View, session_name, session_panel
from bidsapp.steps.conform import LESION_METHODS, Conformed, conform, finders_for

Sessions = Mapping[ScanId, Conformed]


@dataclass(frozen=True)
class Placement:
    """A run of one session."""

    session: ScanId
    contrast: str
    file: Path
    #: Takes points of the subject's image of that contrast to the run's world.
    transform: Array


@dataclass(frozen=True)
class Joined(Conformed):
    MEASURES = {
        **Conformed.MEASURES,
        "session_agreement": Quantity(
            "Lowest correlation of a session with the one that they were aligned to"
        ),
        "session_size_change": Quantity(
            "Largest brain volume among the sessions over the smallest, less 1"
        ),
        "session_change_ml": Quantity(
            "Largest piece of the brain that looks different in another session", "ml"
        ),
    }

    placements: Sequence[Placement]
    #: By name, in the reference's world: the sessions that changed, or else the least alike.
    shown: Mapping[str, Volume]

    def panels(self, view: View) -> Iterator[Panel]:
        yield from super().panels(view)
        for number, (name, image) in enumerate(self.shown.items(), 1):
            yield session_panel(view, number, name, image)


def _conform_each(scan: Scan, device: Device) -> tuple[Sessions, tuple[str, ...]]:
    """The usable sessions, and a flag for each of the others."""
    sessions, refused = {}, {}
    for session in scan.sessions:
        try:
            sessions[session.id] = conform(session, device)
        except DataError as error:
            refused[session.id] = error
    if not sessions:
        raise next(iter(refused.values()))
    return sessions, tuple(unused_session(*item) for item in refused.items())


def _changes(series: Series) -> dict[Visit, str]:
    changes = {v: change_in(c, MIN_RUN_AGREEMENT) for v, c in series.comparisons.items()}
    return {visit: change for visit, change in changes.items() if change}


def _account(series: Series, is_reference: bool) -> Findings:
    """What was made of one contrast."""
    leader = series.used[0]
    contrast, names = leader.contrast, ", ".join(visit.name for visit in series.used)
    remarks = [f"The {contrast} of the subject is that of {names}."]
    methods = f"Other sessions' {contrast} images were rigidly aligned to the one that was used."
    if len(series.used) > 1:
        remarks = [f"The {contrast} of the subject is the average of {names}."]
        methods = (
            f"The sessions' {contrast} images were corrected for bias, rigidly aligned to their "
            "mean position and averaged."
        )
    remarks += [
        f"The {contrast} of {visit.name} is not in the average: {why}."
        for visit, why in series.left_out.items()
    ]
    measures = series.acquired.measures
    return Findings(
        measures if is_reference else prefixed(contrast, measures),
        remarks=tuple(remarks),
        methods=(methods,) if is_reference and series.comparisons else (),
    )


def _findings(every: Sequence[Series], sessions: Sessions) -> Findings:
    """Only sessions that are used add findings. A change is judged by the first contrast."""
    total, comparisons = Findings(), {}
    used = {visit.name for series in every for visit in series.used}
    for scan, session in sessions.items():
        if (name := scan.parts[-1]) in used:
            notes = session.findings.remarks, session.findings.flags
            remarks, flags = (tuple(f"{name}: {text}" for text in texts) for texts in notes)
            total += Findings(remarks=remarks, flags=flags)
    leader = every[0].used[0]
    total += Findings(methods=leader.acquired.methods(leader.contrast))
    for series in every:
        total += _account(series, series is every[0])
        changes = _changes(series)
        for visit, comparison in series.comparisons.items():
            if visit.contrast == sessions[visit.id].contrast:
                comparisons[visit.name] = comparison
                if visit in changes:
                    flag = change_flag(series.used[0].name, visit.name, changes[visit])
                    if series is every[0]:
                        flag = placed(flag, session_name([*changes].index(visit) + 1))
                    total += Findings(flags=(flag,))
    return total + session_measures(comparisons)


def _lesion(scan: Scan, series: Series) -> tuple[Volume | None, Findings]:
    """The lesion masks of the sessions in the reference, joined with any drawn on the reference."""
    grid = series.acquired.image.grid
    drawn = read_lesions(scan.lesions, grid, series.acquired.regions)
    masks = [series.carry(v, v.lesion) for v in series.used if v.lesion]
    masks = [*filter(None, [drawn.mask]), *(resample_labels(mask, grid) for mask in masks)]
    findings = Findings.of(LeftOut(path, why, True).note for path, why in drawn.faults.items())
    findings += Findings(remarks=drawn.remarks, methods=(LESION_METHODS,) if masks else ())
    return masks[0].like(np.any([m.data for m in masks], axis=0)) if masks else None, findings


def _brain_mask(series: Series, sessions: Sessions) -> SuppliedMask | None:
    for visit in series.used:
        if supplied := sessions[visit.id].brain_mask:
            return replace(supplied, mask=series.carry(visit, supplied.mask))
    return None


def _shown(series: Series) -> dict[str, Volume]:
    worst = sorted(series.comparisons, key=lambda visit: series.comparisons[visit].agreement)
    visits = [*_changes(series)] or worst[:1]
    return {visit.name: series.carry(visit, visit.corrected[0]) for visit in visits}


def join(scan: Scan, device: Device) -> Joined:
    sessions, refusals = _conform_each(scan, device)
    mask = SuppliedMask.read(scan.mask) if scan.mask else None
    finders = finders_for(scan.candidates, mask, device)
    every: list[Series] = []
    for contrast in CONTRASTS:
        visits = [
            Visit(name, contrast, one.images[contrast], one.lesion_in(contrast))
            for name, one in sessions.items()
            if contrast in one.images
        ]
        if every:  # a further contrast is led by a session that is in the reference
            inside = {visit.name for visit in every[0].used}
            visits.sort(key=lambda visit: visit.name not in inside)
        if visits and scan.reference == "unbiased":
            every.append(averaged(visits, finders[contrast], in_the_middle=not every))
        elif visits:
            every.append(led_by_first(visits))
    placements = [
        Placement(visit.id, visit.contrast, run[0].path, to_run @ transform)
        for series in every
        for visit, transform in series.transforms.items()
        for run, to_run in zip(visit.acquired.runs, visit.acquired.transforms, strict=True)
    ]
    lesion, of_lesions = _lesion(scan, every[0])
    # The model follows the age of what is in the reference. Others count only if that has none.
    ages = [age for visit in every[0].used if (age := sessions[visit.id].age)]
    age = mean_age(ages or [session.age for session in sessions.values() if session.age][:1])
    return Joined(
        {series.used[0].contrast: series.acquired for series in every},
        mask or _brain_mask(every[0], sessions),
        lesion,
        age,
        placements,
        _shown(every[0]),
        findings=Findings(flags=refusals) + _findings(every, sessions) + of_lesions,
    )
