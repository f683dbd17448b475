"""A scan: its chosen files, its age and its model, settled before any work starts."""

import hashlib
import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from bidsapp import __version__
from bidsapp.dataset import names
from bidsapp.dataset.ages import Age, Ages
from bidsapp.dataset.names import ScanId
from bidsapp.dataset.selection import Selection, select
from bidsapp.dataset.tables import field, read_json
from bidsapp.dataset.templates import Template
from bidsapp.errors import DataError, refuse
from bidsapp.files import sha256
from bidsapp.installed import SHIPPED, model_for_age, shipped_model
from bidsapp.settings import Settings
from bidsapp.text import describe_unreadable

SIDECAR_FIELDS = (
    "Manufacturer",
    "ManufacturersModelName",
    "MagneticFieldStrength",
    "SeriesDescription",
)

model_checksum = cache(sha256)


@dataclass(frozen=True)
class Scan:
    id: ScanId
    #: By contrast. The first gives the native grid.
    selections: dict[str, Selection]
    mask: Path | None
    age: Age | None
    model: Path
    model_checksum: str
    model_reason: str
    scanner: dict[str, str]
    remarks: tuple[str, ...]
    #: Of the images alone.
    checksum: str
    #: Changes whenever anything that the results depend on does.
    fingerprint: str

    @property
    def reference(self) -> str:
        return next(iter(self.selections))

    @property
    def files(self) -> list[Path]:
        return [path for selection in self.selections.values() for path in selection.files]


def model_path(name: str) -> Path:
    return shipped_model(name) if name in SHIPPED else Path(name).absolute()


def _choose_model(settings: Settings, age: Age | None) -> tuple[Path, str]:
    if settings.model != "auto":
        return model_path(settings.model), "given by --model"
    if age is None:
        return shipped_model("adult"), "no age is known"
    shown = f"{age.months:.3g} months" if age.months < 36 else f"{age.months / 12:.3g} years"
    return model_for_age(age.months), f"aged {shown} by {age.source}"


def _supplied_mask(folders: tuple[Path, ...], scan: ScanId) -> Path | None:
    for folder in folders:
        anat = folder.joinpath(*scan.parts, "anat")
        places = anat.glob("sub-*"), folder.glob(f"{scan}_*")
        masks = sorted(
            path
            for paths in places
            for path in paths
            if path.name.endswith((f"_{names.MASK}.nii", f"_{names.MASK}.nii.gz"))
            and ("_space-" not in path.name or "_space-T1w_" in path.name)
            and (scan.session or "_ses-" not in path.name)
        )
        if len(masks) > 1:
            raise refuse(masks[0], f"one of {len(masks)} brain masks of {scan}; keep only one")
        if masks:
            return masks[0]
    return None


def _scanner(root: Path, path: Path, contrast: str) -> tuple[dict[str, str], list[str]]:
    """A few fields for the report, from the file's sidecar over the dataset's."""
    fields: dict[str, str] = {}
    remarks = []
    for sidecar in (root / f"{contrast}.json", path.with_name(path.name.split(".")[0] + ".json")):
        try:
            content = read_json(sidecar) if sidecar.exists() else {}
        except DataError as error:
            remarks.append(f"A sidecar was ignored: {str(error).removeprefix(f'{root}/')}.")
            continue
        values = {name: field(content, name) for name in SIDECAR_FIELDS}
        fields |= {name: str(v).strip()[:200] for name, v in values.items() if v is not None}
    return fields, remarks


def plan_scan(
    settings: Settings,
    scan: ScanId,
    files: dict[str, list[Path]],
    ages: Ages,
    templates: list[Template],
) -> Scan:
    root = settings.bids_dir
    selections = {c: select(root, paths, settings.validate_names) for c, paths in files.items()}
    age = None
    if settings.age_months is not None:
        age = Age(settings.age_months, "--age-months")
    elif settings.model == "auto":
        age = ages.of(scan)
    model, reason = _choose_model(settings, age)
    mask = _supplied_mask(settings.derivatives, scan)

    contrast, reference = next(iter(selections.items()))
    scanner, remarks = _scanner(root, reference.files[0], contrast)
    remarks += [remark for selection in selections.values() for remark in selection.remarks]
    if settings.derivatives and mask is None:
        remarks.append("--derivatives holds no brain mask for this scan; anatseg made its own.")

    own = [*(path for s in selections.values() for path in s.files), *([mask] if mask else [])]
    shared = [
        model,
        model_for_age(age.months if age else None),
        *map(shipped_model, ("stripper", "adult")),
        *(p for t in templates for p in (t.image, t.grid)),
    ]
    try:
        contents = [f"{path.name} {sha256(path)}" for path in own]
        checksum = hashlib.sha256(repr(contents).encode()).hexdigest()
        contents += map(model_checksum, shared)
    except OSError as error:
        raise refuse(error.filename, describe_unreadable(Path(error.filename), error)) from error
    choices = [settings.skull_strip_mode, [str(template.space) for template in templates], reason]
    described = json.dumps([__version__, contents, choices, scanner, remarks, age and age.months])
    fingerprint = hashlib.sha256(described.encode()).hexdigest()
    return Scan(
        id=scan,
        selections=selections,
        mask=mask,
        age=age,
        model=model,
        model_checksum=model_checksum(model),
        model_reason=reason,
        scanner=scanner,
        remarks=tuple(remarks),
        checksum=checksum,
        fingerprint=fingerprint,
    )
