"""The last step: the tables, the record, and the move into the output folder."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from bidsapp import __version__
from bidsapp.dataset.merging import Acquired
from bidsapp.dataset.scans import Scan, describe_model
from bidsapp.dataset.templates import Template
from bidsapp.files import write_json
from bidsapp.outputs import names
from bidsapp.outputs.description import write_bidsignore
from bidsapp.outputs.freesurfer.subject import Manifest, replace_subject
from bidsapp.outputs.names import ScanId
from bidsapp.outputs.records import FORMAT_VERSION, Record, fingerprint
from bidsapp.outputs.transaction import replace_set
from bidsapp.qc.findings import Placed
from bidsapp.results import Results, StepResult
from bidsapp.settings import Settings
from bidsapp.steps.assess import Assessed
from bidsapp.steps.conform import Conformed
from bidsapp.steps.coregister import Coregistered
from bidsapp.steps.draw import Drawn
from bidsapp.steps.export import Exported
from bidsapp.steps.label import Labelled
from bidsapp.steps.lay_out import LaidOut
from bidsapp.steps.segment import Segmented
from bidsapp.steps.viewer import Viewer
from bidsapp.tables import write_table


@dataclass(frozen=True)
class Published(StepResult):
    #: Where the files are now that the user had changed in the earlier set.
    edits: Sequence[Path]


def _described(acquired: Acquired) -> str:
    grid = acquired.image.viewed_like(acquired.conformed.native_affine).grid
    files = ", ".join(path.name for path in acquired.files)
    return f"{files} ({grid.in_words})"


def publish(
    scan: Scan,
    conformed: Conformed,
    coregistered: Coregistered,
    segmented: Segmented,
    labelled: Labelled,
    assessed: Assessed,
    exported_native: Exported,
    drawn: Drawn,
    viewer: Viewer,
    results: Results,
    settings: Settings,
    templates: Sequence[Template],
    folder: Path,
) -> Published:
    verdict, age = assessed.verdict, conformed.age
    volumes = {name: volume and round(volume, 1) for name, volume in verdict.volumes.items()}
    rows = [{"name": name, "volume_mm3": volume} for name, volume in volumes.items()]
    qc = {"format_version": FORMAT_VERSION, "flags": verdict.flags, "remarks": verdict.remarks}
    derivatives = [
        *(path for one in results.values() if not isinstance(one, LaidOut) for path in one.files),
        write_table(folder / scan.id.anat(names.VOLUMES).name, ["name", "volume_mm3"], rows),
        write_json(folder / scan.id.anat(names.QC).name, {**qc, **verdict.measures}),
    ]
    files = {ScanId.of_file(path.name).anat("").with_name(path.name): path for path in derivatives}
    files |= {scan.id.figure("").with_name(p.name): p for p in (*drawn.files, *viewer.files)}

    summary = {contrast: _described(conformed.images[contrast]) for contrast in coregistered.images}
    summary |= scan.scanners[conformed.reference.files[0].name]
    if sessions := ", ".join(session.id.parts[-1] for session in scan.sessions):
        summary["Reference"] = f"{scan.reference}, for {sessions}"
    summary["Model"] = describe_model(settings.model, age, labelled.model.name)
    if corrected := verdict.measures["corrected_mm3"]:
        summary["Corrected"] = f"{corrected:.0f} mm³ of the labels, by the user"
    summary["Spaces"] = ", ".join(["native", *(str(template.space) for template in templates)])
    summary["Software"] = f"anatseg {__version__}, on {segmented.device}"
    summary["Precision"] = segmented.precision
    tables = {table.group: vars(table) for table in exported_native.tables}
    write_bidsignore(settings.output_dir, [f"*_{table['ending']}.*" for table in tables.values()])
    record = {
        **qc,
        "complete": True,
        "joins_sessions": bool(scan.sessions) or None,
        "version": __version__,
        "fingerprint": fingerprint(scan.basis),
        "basis": scan.basis,
        "sources": scan.sources,
        "files": {},
        "model": labelled.model.in_sidecars,
        "summary": summary,
        "measures": verdict.measures,
        "meanings": assessed.meanings,
        "volumes": volumes,
        "cortex": tables.pop(names.CORTEX)["rows"] if names.CORTEX in tables else {},
        "tables": tables,
        "figures": drawn.figures,
        "places": {flag: flag.place for flag in verdict.flags if isinstance(flag, Placed)},
        "methods": verdict.methods,
        "age_used_months": age.months if age else None,
        "voxel_mm": conformed.reference.image.grid.zooms.round(4).tolist(),
    }
    if age and (scan.sessions or settings.age_months is not None):
        record["age_months"] = age.months
    valid = Record.model_validate(record)
    edits = replace_set(settings.output_dir, scan.id, files, valid, scan.selected)
    for laid_out in results.values():
        if isinstance(laid_out, LaidOut) and settings.fs_subjects_dir:
            places = {p.relative_to(laid_out.subject).as_posix(): p for p in laid_out.files}
            manifest = Manifest.of(valid)
            edits += replace_subject(settings.fs_subjects_dir, scan.id, places, manifest)
    return Published(edits)
