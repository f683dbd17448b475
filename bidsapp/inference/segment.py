"""Running a segmenter in its frame."""

from collections.abc import Mapping

import numpy as np
import torch

from bidsapp.imaging.frame import FRAME
from bidsapp.imaging.morphology import dilate
from bidsapp.imaging.resample import resample
from bidsapp.imaging.volume import Array, Volume
from bidsapp.inference.engine import predict
from bidsapp.inference.inputs import prepare
from bidsapp.inference.model_file import Model
from bidsapp.inference.posterior import Posterior
from bidsapp.inference.strip import Regions

# The segmenter has the last word this far beyond the stripper's border.
MARGIN_MM = 4.0


def segment(
    model: Model,
    images: Mapping[str, Volume],
    regions: Regions,
    to_scan: Array,
    device: torch.device,
    mirror: bool = True,
) -> Posterior:
    """Segment bias-corrected `images`, by contrast; `to_scan` takes the frame to their world."""
    frame = FRAME.at_resolution(model.spec.zooms, model.network.stride)
    grid = frame.moved(to_scan)
    cavity = regions.cavity
    near = cavity.like(dilate(cavity.data, cavity.grid.zooms, MARGIN_MM))
    asked = resample(near, grid).data > 0.5
    channels = prepare(model.spec, images, grid, resample(regions.tissue, grid).data > 0.5)
    values = predict(model, channels, frame, torch.from_numpy(np.argwhere(asked)), device, mirror)
    return Posterior.from_voxels(model.spec.classes, Volume(asked, grid.affine), values)
