"""The last step: the tables, the record, and the move into the output folder."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path

from bidsapp import __version__
from bidsapp.files import write_json
from bidsapp.outputs import names
from bidsapp.outputs.names import ScanId
from bidsapp.outputs.records import FORMAT_VERSION, JOINED, Record, replace_set
from bidsapp.qc.findings import Placed
from bidsapp.steps.assess import Assessed
from bidsapp.steps.conform import Acquired, Conformed
from bidsapp.steps.coregister import Preprocessed
from bidsapp.steps.draw import Drawn
from bidsapp.steps.inputs import ScanInputs
from bidsapp.steps.measure import Measured
from bidsapp.steps.restore import Labelled
from bidsapp.steps.result import Results, StepResult
from bidsapp.steps.segment import Segmented
from bidsapp.tables import write_table


@dataclass(frozen=True)
class Publication:
    """Where a scan's set goes, and what the command knows of it."""

    output_dir: Path
    fingerprint: str
    #: For each file by name, what its sidecars say of the scanner.
    scanners: Mapping[str, Mapping[str, str]]
    #: More rows for the report's summary.
    summary: Mapping[str, str]
    #: An age that the dataset's tables do not give for this set.
    age_months: float | None


def _described(acquired: Acquired) -> str:
    grid = acquired.image.viewed_like(acquired.conformed.native_affine).grid
    files = ", ".join(path.name for path in acquired.files)
    sizes = " x ".join(f"{zoom:.2f}" for zoom in grid.zooms)
    return f"{files} ({' x '.join(map(str, grid.shape))} voxels of {sizes} mm)"


def _summary(conformed: Conformed, contrasts: Iterable[str], to: Publication) -> dict[str, str]:
    images = {contrast: _described(conformed.images[contrast]) for contrast in contrasts}
    return {**images, **to.scanners[conformed.reference.files[0].name], **to.summary}


def publish(
    inputs: ScanInputs,
    conformed: Conformed,
    preprocessed: Preprocessed,
    segmented: Segmented,
    labelled: Labelled,
    measured: Measured | None,
    assessed: Assessed,
    drawn: Drawn,
    packed: StepResult,
    results: Results,
    to: Publication,
    folder: Path,
) -> StepResult:
    scan, verdict = inputs.id, assessed.verdict
    volumes = {name: volume and round(volume, 1) for name, volume in verdict.volumes.items()}
    rows = [{"name": name, "volume_mm3": volume} for name, volume in volumes.items()]
    notes = {"flags": verdict.flags, "remarks": verdict.remarks}
    qc = {"format_version": FORMAT_VERSION, **notes, **verdict.measures}
    derivatives = [
        *(path for result in results.values() for path in result.files),
        write_table(folder / scan.anat(names.VOLUMES).name, ["name", "volume_mm3"], rows),
        write_json(folder / scan.anat(names.QC).name, qc),
    ]
    files = {ScanId.of_file(p.name).anat("").with_name(p.name).as_posix(): p for p in derivatives}
    shown = (*drawn.files, *packed.files)
    files |= {scan.figure("").with_name(path.name).as_posix(): path for path in shown}
    software = {"Software": f"anatseg {__version__}, on {segmented.device}"}
    record: Record = {
        "version": __version__,
        "fingerprint": to.fingerprint,
        "model": labelled.model.in_sidecars,
        "summary": _summary(conformed, preprocessed.images, to) | software,
        **notes,
        "measures": verdict.measures,
        "volumes": volumes,
        "cortex": measured.morphometry if measured else {},
        "figures": [*map(asdict, drawn.figures)],
        "places": {flag: flag.place for flag in verdict.flags if isinstance(flag, Placed)},
        "methods": assessed.methods,
    }
    if to.age_months is not None:
        record["age_months"] = to.age_months
    if inputs.sessions:
        record[JOINED] = True
    replace_set(to.output_dir, scan, files, record)
    return StepResult()
