"""The workflow of one scan that the command found."""

import math
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from bidsapp.dataset.scans import Scan
from bidsapp.dataset.templates import Template
from bidsapp.imaging.reading import read_grid
from bidsapp.interfaces.step import BASE_GB, Resources
from bidsapp.models.choice import ModelChoice, ModelFile
from bidsapp.qc.findings import Findings
from bidsapp.settings import Settings
from bidsapp.steps.inputs import ScanInputs
from bidsapp.steps.publish import Publication
from bidsapp.workflows.options import Options
from bidsapp.workflows.pipeline import Pipeline
from bidsapp.workflows.stages import init_stages_wf

BYTES_PER_VOXEL = 28
# Once for all the scans of a run.
_read_model = cache(ModelFile.read)


@dataclass(frozen=True)
class Context:
    """What all scans of a run share."""

    settings: Settings
    templates: list[Template]
    resources: Resources
    template_cache: Path


def _inputs(scan: Scan, bids_dir: Path) -> ScanInputs:
    return ScanInputs(
        scan.id,
        scan.candidates,
        scan.age.months if scan.age else None,
        scan.mask,
        scan.lesions,
        bids_dir,
        scan.checksum,
        tuple(_inputs(session, bids_dir) for session in scan.sessions),
        findings=Findings(remarks=scan.remarks, flags=scan.flags),
    )


def init_scan_wf(scan: Scan, context: Context, name: str) -> Pipeline:
    settings, model = context.settings, _read_model(scan.model)
    sizes = [math.prod(read_grid(p).shape) for paths in scan.readable.values() for p in paths]
    mem_gb = BASE_GB + max(sizes) * BYTES_PER_VOXEL / 2**30
    options = Options(
        ModelChoice(model),
        replace(context.resources, mem_gb=mem_gb, scan=name),
        settings.skull_strip_mode,
        context.templates,
        context.template_cache,
        # Sessions are also held free of bias.
        files_gb=4 * (sum(sizes) * (2 if scan.sessions else 1) - max(sizes)) / 2**30,
        cortex=settings.cortex,
        reference=settings.reference if scan.sessions else "sessionwise",
    )
    summary = {
        "Model": f"{model.name} ({scan.model_reason})",
        "Spaces": ", ".join(["native", *(str(template.space) for template in context.templates)]),
    }
    if scan.sessions:
        sessions = ", ".join(session.id.parts[-1] for session in scan.sessions)
        summary = {"Reference": f"{settings.reference}, for {sessions}", **summary}
    is_own_age = scan.sessions or settings.age_months is not None
    age = scan.age.months if scan.age and is_own_age else None
    publication = Publication(settings.output_dir, scan.fingerprint, scan.scanners, summary, age)
    workflow = init_stages_wf(options, name, publication)
    workflow.get_node("inputnode").inputs.inputs = _inputs(scan, settings.bids_dir)
    return workflow
