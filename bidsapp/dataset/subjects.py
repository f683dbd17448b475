"""Which sets of outputs there are: one for each session, or one that joins a subject's."""

import hashlib
from collections.abc import Mapping, Sequence
from statistics import fmean

from bidsapp.contrasts import CONTRASTS
from bidsapp.dataset.ages import Age, Ages
from bidsapp.dataset.discovery import Listing
from bidsapp.dataset.scans import Scan, choose_model, contents_of, plan_scan
from bidsapp.dataset.supplied import NO_MASK, find_supplied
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
    """The flag for it."""
    return f"{session.parts[-1]} was not used, and has no transform: {error}."


def _age(settings: Settings, sessions: Sequence[Scan]) -> Age | None:
    """That of the first session with the reference's contrast, or the mean of all with it."""
    contrast = next(c for c in CONTRASTS if any(c in session.readable for session in sessions))
    ages = [s.age for s in sessions if s.age and contrast in s.readable]
    if settings.reference == "first-lex" or len({age.months for age in ages}) < 2:
        return next(iter(ages), None)
    return Age(fmean(age.months for age in ages), "the mean of its sessions")


def _join(settings: Settings, subject: ScanId, sessions: Sequence[Scan], flags: list[str]) -> Scan:
    """Masks that are named for the subject alone lie in the reference's world."""
    supplied = find_supplied(settings.bids_dir, settings.derivatives, subject)
    remarks = [remark for remark in supplied.remarks if remark != NO_MASK]
    for session in sessions:
        name = session.id.parts[-1]
        remarks += [f"{name}: {remark}" for remark in session.remarks if remark != NO_MASK]
        flags += [f"{name}: {flag}" for flag in session.flags]
    if settings.derivatives and not (supplied.brain or any(session.mask for session in sessions)):
        remarks.append(NO_MASK)
    age = _age(settings, sessions)
    model, reason = choose_model(settings, age)
    masks = [contents_of(path) for path in (supplied.brain, *supplied.lesions) if path]
    contents = [masks, [session.checksum for session in sessions]]
    described = [settings.reference, masks, remarks, flags, [s.fingerprint for s in sessions]]
    return Scan(
        id=subject,
        candidates={
            contrast: files
            for contrast in CONTRASTS
            if (files := [f for session in sessions for f in session.candidates.get(contrast, ())])
        },
        mask=supplied.brain,
        lesions=supplied.lesions,
        age=age,
        model=model,
        model_reason=reason,
        scanners={name: said for session in sessions for name, said in session.scanners.items()},
        remarks=tuple(remarks),
        flags=tuple(flags),
        checksum=hashlib.sha256(repr(contents).encode()).hexdigest(),
        fingerprint=hashlib.sha256(repr(described).encode()).hexdigest(),
        sessions=tuple(sessions),
    )


def plan_set(
    settings: Settings, scan: ScanId, listings: Listings, ages: Ages, templates: list[Template]
) -> Scan:
    """No session fails a subject that has a usable one."""
    if [*listings] == [scan]:
        return plan_scan(settings, scan, listings[scan], ages, templates)
    sessions, refused = [], {}
    for session, listing in listings.items():
        try:
            sessions.append(plan_scan(settings, session, listing, ages, templates))
        except DataError as error:
            refused[session] = error
    if not sessions:
        raise next(iter(refused.values()))
    return _join(settings, scan, sessions, [unused_session(*item) for item in refused.items()])
