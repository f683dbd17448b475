"""Correction of the coil's bias field."""

import numpy as np
import SimpleITK as sitk
import torch

from bidsapp.imaging.filters import linear_matrix, separable
from bidsapp.imaging.resample import as_tensor, resample
from bidsapp.imaging.volume import Volume, bounding_box

FIT_MM = 4.5
ITERATIONS = (20, 20, 12)


def estimate_bias(image: Volume, tissue: Volume) -> Volume:
    """N4's multiplicative field, fitted coarsely where `tissue` (on any grid) is above one half.

    Its median in the tissue is 1. Beyond the brain's box it keeps the value at the box's edge.
    """
    grid = image.grid.at_resolution(FIT_MM)
    coarse = resample(image, grid).data
    inside = (resample(tissue, grid).data > 0.5) & (coarse > 0)
    box = bounding_box(inside, 1)
    values = sitk.GetImageFromArray(coarse[box] / np.median(coarse[inside]))
    n4 = sitk.N4BiasFieldCorrectionImageFilter()
    n4.SetMaximumNumberOfIterations(ITERATIONS)
    # One work unit adds up in one order, so the field does not depend on the thread count.
    n4.SetNumberOfWorkUnits(1)
    n4.Execute(values, sitk.GetImageFromArray(inside[box].astype(np.uint8)))
    log_field = sitk.GetArrayFromImage(n4.GetLogBiasFieldAsImage(values))
    log_field -= np.median(log_field[inside[box]])

    to_fit = np.linalg.inv(grid.crop(box).affine) @ image.affine
    matrices = [
        linear_matrix(torch.arange(float(n)) * to_fit[a, a] + to_fit[a, 3], log_field.shape[a])
        for a, n in enumerate(image.data.shape)
    ]
    return image.like(separable(as_tensor(log_field), matrices).exp_().numpy())
