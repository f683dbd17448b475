"""What a set was made from, so that a later run can tell whether it still holds."""

import os
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from bidsapp import __version__
from bidsapp.contrasts import CONTRASTS, contrast_named
from bidsapp.dataset.scans import Scan, contents_of, dates_of
from bidsapp.dataset.supplied import NO_MASK
from bidsapp.dataset.templates import Template
from bidsapp.files import checksum_of
from bidsapp.installed import SHIPPED, shipped_model
from bidsapp.options import Options
from bidsapp.outputs.records import Record, fingerprint
from bidsapp.settings import Settings

ATLAS = "the atlas "
_shared_checksum = cache(checksum_of)


def basis_of(scan: Scan, options: Settings, templates: Sequence[Template]) -> dict[str, str]:
    """All that the results depend on, under names that tell a user what has changed."""
    shared = [*map(shipped_model, SHIPPED), *(p for t in templates for p in (t.image, t.grid))]
    basis = {"anatseg": __version__, **scan.checksums}
    basis |= {path.name: _shared_checksum(path) for path in shared}
    basis |= {f"the space {template.space}": "" for template in templates}
    basis |= {f"the space fsaverage:den-{density}": "" for density in options.densities}
    if options.atlases:
        from bidsapp.dataset.atlases import find_atlases  # it imports torch

        basis |= {ATLAS + atlas.name: atlas.sha256 for atlas in find_atlases(options.atlases)}
    basis |= {"the FreeSurfer folder": ""} if options.fs_subjects_dir else {}
    for name in (name for name in Options.declared() if name != "atlases"):
        value = getattr(options, name)
        basis[f"the option {name}"] = (
            _shared_checksum(value) if isinstance(value, Path) else repr(value)
        )
    if scan.sessions:
        basis["the kind of reference"] = scan.reference
    ages = [one.age for one in (scan, *scan.sessions)]
    described = [
        {**vars(f), "path": f.path.name} for files in scan.candidates.values() for f in files
    ]
    said = {
        "the age": ages,
        "a sidecar or a header": [described, scan.scanners],
        # One scan's correction must not have all the others computed again.
        "a remark on the inputs": [[one for one in scan.remarks if one != NO_MASK], scan.flags],
    }
    return basis | {name: fingerprint({name: repr(value)}) for name, value in said.items()}


def changed_source(root: Path, record: Record, images: Sequence[Path]) -> str | None:
    """What has happened to a set's images, given the subject's `images` in the dataset now.

    A file is read only if its size or its dates have changed. An earlier release's record has
    only the files' names.
    """
    if not record.sources:
        used = (record.summary[c].rpartition(" (")[0] for c in CONTRASTS if c in record.summary)
        gone = {name for files in used for name in files.split(", ")} - {p.name for p in images}
        return f"{min(gone)} is no longer in the dataset" if gone else None
    stamps = {root / name: stamp for name, stamp in record.sources.items()}
    for path, stamp in stamps.items():
        dates, _, checksum = stamp.rpartition(" ")
        if stamp and not os.path.lexists(path):
            return f"{path.name} is no longer in the dataset"
        if stamp and path.exists() and dates_of(path) != dates and contents_of(path) != checksum:
            return f"{path.name} has been replaced"
    folders = {path.parent for path in stamps}
    new = (path for path in images if path.parent in folders and path not in stamps)
    return next((f"{path.name} is new" for path in new if contrast_named(path.name)), None)
