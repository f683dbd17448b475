"""The voxels that the report's viewer shows."""

from pathlib import Path

from bidsapp.files import write_text
from bidsapp.outputs import names
from bidsapp.reports.layers import mask_layer
from bidsapp.reports.viewer import viewer_script
from bidsapp.steps.align import Aligned
from bidsapp.steps.coregister import Preprocessed
from bidsapp.steps.inputs import ScanInputs
from bidsapp.steps.restore import Labelled
from bidsapp.steps.result import Results, StepResult


def pack(
    inputs: ScanInputs,
    preprocessed: Preprocessed,
    aligned: Aligned,
    restored: Labelled,
    results: Results,
    folder: Path,
) -> StepResult:
    mask = restored.segmentation.mask
    layers = [mask_layer(mask), *(one for result in results.values() for one in result.layers())]
    layers.sort(key=lambda layer: layer.section)
    script = viewer_script(preprocessed.images, mask, aligned.mni_to_scan, layers)
    return StepResult(files=(write_text(folder / inputs.id.figure(names.VIEWER).name, script),))
