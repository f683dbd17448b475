"""The workflow of one scan that the command found."""

import math
from dataclasses import replace

from bidsapp.dataset.scans import Scan
from bidsapp.imaging.files.reading import read_grid
from bidsapp.interfaces.node import BASE_GB
from bidsapp.workflows.pipeline import Context, Pipeline
from bidsapp.workflows.stages import init_stages_wf

BYTES_PER_VOXEL = 28
# The steps of a scan that needs more run in turn, as two of them would take far more than one.
OVERLAPPING_GB = 2.0


def init_scan_wf(scan: Scan, context: Context, name: str) -> Pipeline:
    sizes = [math.prod(read_grid(p).shape) for paths in scan.readable.values() for p in paths]
    mem_gb = BASE_GB + max(sizes) * BYTES_PER_VOXEL / 2**30
    overlaps = context.resources.overlaps and mem_gb < OVERLAPPING_GB
    context = replace(
        context,
        resources=replace(context.resources, mem_gb=mem_gb, overlaps=overlaps, scan=name),
        joins_sessions=bool(scan.sessions),
        # Sessions are also held free of bias.
        files_gb=4 * (sum(sizes) * (2 if scan.sessions else 1) - max(sizes)) / 2**30,
    )
    workflow = init_stages_wf(context, name)
    workflow.get_node("inputnode").inputs.scan = scan
    return workflow
