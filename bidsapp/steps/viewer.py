"""The voxels that the report's viewer shows."""

from operator import attrgetter
from pathlib import Path

from bidsapp.dataset.scans import Scan
from bidsapp.files import write_text
from bidsapp.outputs import names
from bidsapp.reports.layers import Layer, Outlines, mask_layer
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
    overlays = [mask_layer(mask), *(one for result in results.values() for one in result.layers())]
    layers = sorted((one for one in overlays if isinstance(one, Layer)), key=attrgetter("section"))
    outlines = [one for one in overlays if isinstance(one, Outlines)]
    script = viewer_script(coregistered.images, mask, aligned.mni_to_scan, layers, outlines)
    return Viewer(files=(write_text(folder / scan.id.figure(names.VIEWER).name, script),))
