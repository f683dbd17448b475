"""The voxels that the report's viewer shows."""

from pathlib import Path

from bidsapp.dataset.scans import Scan
from bidsapp.files import write_text
from bidsapp.outputs import names
from bidsapp.reports.layers import mask_layer
from bidsapp.reports.viewer import viewer_script
from bidsapp.results import Results, StepResult
from bidsapp.steps.align import Aligned
from bidsapp.steps.coregister import Coregistered
from bidsapp.steps.restore import Restored


class Viewer(StepResult):
    """A result that has only one file: the script with the voxels."""


def encode_viewer(
    scan: Scan,
    coregistered: Coregistered,
    aligned: Aligned,
    restored: Restored,
    results: Results,
    folder: Path,
) -> Viewer:
    mask = restored.segmentation.mask
    layers = [mask_layer(mask), *(one for result in results.values() for one in result.layers())]
    layers.sort(key=lambda layer: layer.section)
    script = viewer_script(coregistered.images, mask, aligned.mni_to_scan, layers)
    return Viewer(files=(write_text(folder / scan.id.figure(names.VIEWER).name, script),))
