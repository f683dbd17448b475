"""What names, sidecars and headers hold for and against each of a scan's files of one contrast.

The images have the last word, in `choosing.py`.
"""

import re
from collections.abc import Sequence
from pathlib import Path

from bids_validator import BIDSValidator

from bidsapp.dataset.candidates import Candidate, Drawback
from bidsapp.dataset.index import AnatFile
from bidsapp.errors import DataError
from bidsapp.imaging.files.reading import claimed_grid, read_grid
from bidsapp.imaging.grids.volume import Grid

# A field of view with a side shorter than this is a slab.
WHOLE_BRAIN_MM = 110
# An inversion this long, in seconds, is MP2RAGE's second or a FLAIR's.
LONG_INVERSION_S = 1.6
# With a shorter one, what a scanner calls a FLAIR is T1-weighted.
T1_FLAIR_S = 1.3

_HEAD = re.compile(r"BRAIN|HEAD|SKULL|CEREBR|CRANI|WHOLEBODY|^(|N/?A|NONE|UNKNOWN|OTHER)$")
_NO_AGENT = re.compile(
    r"|0+|n|n/?a|false|off|nativ\w*|plain|blank|baseline|before\w*|un(enh\w*|contrast\w*)"
    r"|(no|pre|without|wo|sans|ohne)[\w -]*",
    re.IGNORECASE,
)
_OTHER_TYPES = re.compile(r"\b(LOCALI[SZ]ER|SCOUT|P|PHASE|MIP|INV[12]|T[12] ?MAP|PROJECTION)\b")
# In the label of an entity, for a file that has no sidecar to say so.
_NAMED_OTHER = re.compile(r"(?i)inv-?0?[12](?!\d)|t[12]map|locali[sz]er|scout")
_REFORMATTED = re.compile(r"\b(MPR|REFORMATTED)\b")


def _types(file: AnatFile) -> str:
    return re.sub(r"[\W_]+", " ", file.metadata.get("ImageType", "")).upper()


def _is_uniform(file: AnatFile) -> bool:
    return file.entities["suffix"] == "UNIT1" or "UNI" in _types(file).split()


def _is_named_as_another_kind(file: AnatFile) -> bool:
    entities = [e for e in file.path.name.split("_") if not e.startswith(("sub-", "ses-"))]
    is_uniform = _is_uniform(file) or any("uni" in entity.lower() for entity in entities)
    return any(map(_NAMED_OTHER.search, entities)) and not is_uniform


def _inversion_s(file: AnatFile) -> float:
    """0 where none is given. Some converters leave DICOM's milliseconds."""
    try:
        time = float(file.metadata.get("InversionTime", "0").replace(",", "."))
    except ValueError:
        return 0.0
    return time / 1000 if time > 20 else time


def _is_inversion(file: AnatFile, on_its_grid: Sequence[AnatFile]) -> bool:
    """MP2RAGE's first inversion has an ordinary MPRAGE's time: only its siblings give it away."""
    if _is_uniform(file) or not _inversion_s(file) > 0:
        return False
    if file.entities["suffix"] == "FLAIR":
        return _inversion_s(file) < T1_FLAIR_S
    if file.entities["suffix"] == "T2w":
        return _inversion_s(file) >= LONG_INVERSION_S
    times = [_inversion_s(other) for other in on_its_grid]
    return max(times) >= LONG_INVERSION_S and (
        _inversion_s(file) in (min(t for t in times if t > 0), max(times))
    )


def _agent(file: AnatFile) -> Drawback:
    """The sidecar settles it; a `ce-` label such as `none` or `pre` denies an agent."""
    for name in ("ContrastBolusIngredient", "ContrastBolusAgent"):
        if said := file.metadata.get(name):
            if said.upper() == "UNKNOWN":
                return Drawback.PERHAPS_AGENT
            return Drawback.NONE if _NO_AGENT.fullmatch(said) else Drawback.AGENT
    denied = _NO_AGENT.fullmatch(file.entities.get("ceagent", ""))
    return Drawback.NONE if denied else Drawback.PERHAPS_AGENT


def _drawbacks(file: AnatFile, grid: Grid | None, on_its_grid: Sequence[AnatFile]) -> Drawback:
    part = file.metadata.get("BodyPart") or file.metadata.get("BodyPartExamined", "")
    held = {
        Drawback.OTHER_BODY_PART: not _HEAD.search(part.upper()),
        Drawback.SLAB: grid is not None and min(grid.zooms * grid.shape) < WHOLE_BRAIN_MM,
        Drawback.OTHER_KIND: _OTHER_TYPES.search(_types(file))
        or _is_inversion(file, on_its_grid)
        or _is_named_as_another_kind(file),
        Drawback.REFORMATTED: _REFORMATTED.search(_types(file)),
    }
    return Drawback(sum(drawback.value for drawback in held if held[drawback])) | _agent(file)


def _unwanted(file: AnatFile, paths: set[Path]) -> str | None:
    """A real part is an image of its own, as of an inversion recovery, unless it is half of one."""
    path, part = file.path, file.entities.get("part", "mag")
    imaginary = path.with_name(path.name.replace("_part-real", "_part-imag"))
    if part != "mag" and (part != "real" or imaginary in paths):
        return "not a magnitude image"
    return "its .nii.gz is beside it" if path.with_name(f"{path.name}.gz") in paths else None


def _misnamed(root: Path, path: Path) -> str | None:
    valid = BIDSValidator().is_bids(f"/{path.relative_to(root).as_posix()}")
    return None if valid else "not a BIDS name; --skip-bids-validation accepts it"


def _fault(path: Path) -> str | None:
    try:
        read_grid(path)
    except DataError as error:
        return str(error).removeprefix(f"{path}: ")
    return None


def _acquisition(file: AnatFile) -> str:
    """The name without what its runs and echoes differ in. Entities outside BIDS count too."""
    return re.sub(r"_(run|echo)-[^_]+|_part-mag", "", file.path.name.split(".")[0])


def rank_files(root: Path, files: Sequence[AnatFile], validate: bool) -> tuple[Candidate, ...]:
    grids = [claimed_grid(file.path) for file in files]
    paths, candidates = {file.path for file in files}, []
    for file, grid in zip(files, grids, strict=True):
        alike = [
            other
            for other, its_grid in zip(files, grids, strict=True)
            if other is file or (grid and its_grid and its_grid.matches(grid))
        ]
        unwanted = (_misnamed(root, file.path) if validate else None) or _unwanted(file, paths)
        candidates.append(
            Candidate(
                path=file.path,
                acquisition=_acquisition(file),
                run=file.entities.get("run", ""),
                drawbacks=_drawbacks(file, grid, alike),
                voxel_mm3=round(grid.voxel_mm3, 2) if grid else None,
                ordinary=file.entities["suffix"] != "UNIT1" and file.entities.get("part") != "real",
                fault=unwanted or _fault(file.path),
                wanted=unwanted is None,
            )
        )
    return tuple(candidates)
