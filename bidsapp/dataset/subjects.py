"""Which sets of outputs there are: one for each session, or one that joins a subject's."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from bidsapp.contrasts import CONTRASTS
from bidsapp.dataset.ages import Age, Ages, mean_age
from bidsapp.dataset.basis import basis_of
from bidsapp.dataset.discovery import Listing
from bidsapp.dataset.scans import Scan, contents_of, plan_scan
from bidsapp.dataset.supplied import NO_MASK, find_supplied, not_used
from bidsapp.dataset.templates import Template
from bidsapp.errors import DataError
from bidsapp.outputs.names import ScanId
from bidsapp.settings import Settings

Listings = Mapping[ScanId, Listing]


def sets_of(settings: Settings, scans: Listings) -> dict[ScanId, Listings]:
    """For each set, the scans that go into it, in lexicographical order."""
    sets: dict[ScanId, dict[ScanId, Listing]] = {}
    for scan in sorted(scans):
        key = ScanId(scan.subject) if settings.joins_sessions else scan
        sets.setdefault(key, {})[scan] = scans[scan]
    return dict(sets)


def unused_session(session: ScanId, error: DataError) -> str:
    """The flag for a session that cannot be used."""
    return f"{session.parts[-1]} was not used, and has no transform: {error}."


def _age(settings: Settings, sessions: Sequence[Scan]) -> Age | None:
    """As far as the headers tell. The images decide which sessions are in the reference."""
    contrast = next(c for c in CONTRASTS if any(c in session.readable for session in sessions))
    ages = [s.age for s in sessions if s.age and contrast in s.readable]
    return mean_age(ages[:1] if settings.reference == "first-lex" else ages)


def _join(settings: Settings, subject: ScanId, sessions: Sequence[Scan], flags: list[str]) -> Scan:
    """Masks and labels that are named for the subject alone lie in the reference's world."""
    supplied = find_supplied(settings.bids_dir, settings.derivatives, subject)
    remarks = [remark for remark in supplied.remarks if remark != NO_MASK]
    for session in sessions:
        name = session.id.parts[-1]
        remarks += [f"{name}: {remark}" for remark in session.remarks if remark != NO_MASK]
        flags += [f"{name}: {flag}" for flag in session.flags]
        if session.correction:
            why = f"the subject's one reference takes labels that are named for {subject} alone"
            flags.append(not_used(session.correction, why))
    if NO_MASK in supplied.remarks and not any(session.mask for session in sessions):
        remarks.append(NO_MASK)
    checksums = {p.name: contents_of(p) for p in supplied.files}
    return Scan(
        id=subject,
        candidates={
            contrast: files
            for contrast in CONTRASTS
            if (files := [f for session in sessions for f in session.candidates.get(contrast, ())])
        },
        mask=supplied.brain,
        lesions=supplied.lesions,
        correction=supplied.correction,
        age=_age(settings, sessions),
        bids_dir=settings.bids_dir,
        scanners={name: said for session in sessions for name, said in session.scanners.items()},
        remarks=tuple(remarks),
        flags=tuple(flags),
        checksums=checksums | {name: one for s in sessions for name, one in s.checksums.items()},
        sources={name: stamp for session in sessions for name, stamp in session.sources.items()},
        sessions=tuple(sessions),
        reference=settings.reference,
    )


def plan_set(
    settings: Settings, scan: ScanId, listings: Listings, ages: Ages, templates: list[Template]
) -> Scan:
    """No session fails a subject that has a usable one."""
    if [*listings] == [scan]:
        planned = plan_scan(settings, scan, listings[scan], ages)
        return replace(planned, basis=basis_of(planned, settings, templates))
    sessions, refused = [], {}
    for session, listing in listings.items():
        try:
            sessions.append(plan_scan(settings, session, listing, ages))
        except DataError as error:
            refused[session] = error
    if not sessions:
        raise next(iter(refused.values()))
    planned = _join(settings, scan, sessions, [unused_session(*item) for item in refused.items()])
    return replace(planned, basis=basis_of(planned, settings, templates), selected=tuple(listings))
