"""Why a set has to be computed again."""

from collections.abc import Mapping
from pathlib import Path

from bidsapp import __version__
from bidsapp.outputs.names import ScanId
from bidsapp.outputs.records import fingerprint, of_the_other_mode, read_record
from bidsapp.wording import listed

MAX_REASONS = 4


def _differences(old: Mapping[str, str], new: Mapping[str, str]) -> list[str]:
    return [
        f"{key} {'is new' if key not in old else 'has changed' if key in new else 'is gone'}"
        for key in {**new, **old}
        if old.get(key) != new.get(key)
    ]


def why_redone(
    output_dir: Path, scan: ScanId, basis: Mapping[str, str], joined: bool
) -> str | None:
    """None for a set that is up to date, and nothing for a scan that has no set yet."""
    record = read_record(output_dir, scan)
    if record is None and (output_dir / scan.record).exists():
        return "its record is damaged or unfinished"
    if record is None:
        others = [
            s for s in of_the_other_mode(output_dir, scan, joined) if read_record(output_dir, s)
        ]
        return f"it replaces the set of {' and of '.join(map(str, others))}" if others else ""
    if record.version != __version__:
        return f"anatseg {record.version} made it"
    reasons = []
    if record.fingerprint != fingerprint(basis):
        reasons = _differences(record.basis, basis) or ["its fingerprint has changed"]
    reasons += [
        f"{Path(name).name} {'was changed' if (output_dir / name).exists() else 'is missing'}"
        for name in record.files
        if record.is_changed(output_dir, name)
    ]
    return listed(reasons, MAX_REASONS) or None
