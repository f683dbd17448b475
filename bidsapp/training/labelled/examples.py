"""Finding the labelled scans, in a table or in a BIDS dataset."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from bidsapp.dataset.ages import Ages, find_age
from bidsapp.dataset.candidates import Candidate, needs_images, runs_of
from bidsapp.dataset.discovery import discover
from bidsapp.dataset.named import Runs
from bidsapp.dataset.selection import rank_files
from bidsapp.errors import refuse
from bidsapp.models.devices import Device
from bidsapp.outputs.names import ScanId
from bidsapp.settings import Settings
from bidsapp.steps.conform import choose_runs
from bidsapp.tables import MISSING, key, read_table
from bidsapp.text import require_decoded
from bidsapp.training.recipes.labelled import Data


@dataclass(frozen=True)
class Example:
    id: ScanId
    files: Runs
    labels: Path
    #: Chooses the shipped model that draws its mask, as it will in use.
    age_months: float | None = None

    @property
    def images(self) -> list[Path]:
        return [path for runs in self.files.values() for run in runs for path in run]

    @property
    def reference(self) -> Path:
        """The image whose grid the labels must have."""
        return self.images[0]


def label_of(name: str) -> str:
    """A subject or session as BIDS spells it: `sub-01` is 01, and `IBSR_01` is IBSR01."""
    return re.sub("^(sub|ses)-|[^A-Za-z0-9]", "", name)


def _from_table(table: Path, contrasts: Sequence[str]) -> Iterator[Example]:
    for row in read_table(table, "subject"):
        cells = {column: cell for column, cell in row.items() if cell.lower() != MISSING}
        if cells.get("subject", "").startswith("#"):
            continue
        scan = ScanId(label_of(cells.get("subject", "")), label_of(cells.get("session", "")))
        if not scan.subject:
            raise refuse(table, "a row has no subject in letters and digits")
        paths = {}
        for column in (*contrasts, "labels"):
            if not cells.get(key(column)):
                raise refuse(table, f"{scan} has no file under {column}")
            require_decoded(table, cells[key(column)])
            paths[column] = table.parent / cells[key(column)]
        yield Example(scan, {c: [[paths[c]]] for c in contrasts}, paths["labels"])


def _dseg(folder: Path, scan: ScanId, desc: str | None) -> Path | None:
    ending = f"*{f'_desc-{desc}' if desc else ''}_dseg.nii"
    anat = folder.joinpath(*scan.parts, "anat")
    paths = [p for e in (ending, f"{ending}.gz") for p in anat.glob(f"sub-{e}")]
    paths = sorted(p for p in paths if "_space-" not in p.name or "_space-T1w_" in p.name)
    paths = [path for path in paths if "_desc-" not in path.name] or paths
    if len(paths) > 1:
        raise refuse(paths[0], f"one of {len(paths)} label maps of {scan}; choose with data.desc")
    return paths[0] if paths else None


def _runs(contrast: str, candidates: Sequence[Candidate]) -> list[list[Path]]:
    """The runs that `anatseg` would take. A fault that it would flag is refused."""
    runs: Sequence[Sequence[Candidate]] = runs_of(candidates)
    if needs_images(candidates):
        choice = choose_runs({contrast: candidates}, Device())
        runs = [run.echoes for run in choice.runs[contrast]]
    for file in candidates:
        if file.fault and file.is_missed_beside([echoes[0] for echoes in runs]):
            raise refuse(file.path, file.fault)
    return [[file.path for file in echoes] for echoes in runs]


def _from_bids(
    bids: Path, dseg: Path, desc: str | None, contrasts: Sequence[str]
) -> Iterator[Example]:
    """Scans without labels are left out."""
    found, ages = discover(Settings(bids, dseg)), Ages(bids)
    for error in found.unreadable.values():
        raise error
    for scan, listing in found.scans.items():
        if labels := _dseg(dseg, scan, desc):
            if missing := [contrast for contrast in contrasts if contrast not in listing.files]:
                raise refuse(labels, f"{scan} has no {missing[0]}")
            files = {c: _runs(c, rank_files(bids, listing.files[c], True)) for c in contrasts}
            paths = [file.path for contrast in contrasts for file in listing.files[contrast]]
            age, _ = find_age(ages, scan, paths, decides_model=False)
            yield Example(scan, files, labels, age.months if age else None)


def find_examples(data: Data, root: Path, contrasts: Sequence[str]) -> list[Example]:
    if data.table:
        source = root / data.table
        examples = list(_from_table(source, contrasts))
    else:
        bids = root / str(data.bids)
        source = root / data.dseg if data.dseg else bids
        examples = list(_from_bids(bids, source, data.desc, contrasts))
    if not examples:
        raise refuse(source, "no labelled scan was found")
    scan, count = Counter(example.id for example in examples).most_common(1)[0]
    if count > 1:
        raise refuse(source, f"{scan} appears twice; a session column tells scans apart")
    return sorted(examples, key=lambda example: example.id)
