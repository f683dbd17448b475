import numpy as np
import pytest
import SimpleITK as sitk

from bidsapp.imaging.grids.resample import lattice
from bidsapp.imaging.grids.volume import Volume
from bidsapp.imaging.intensity import n4
from bidsapp.imaging.intensity.bias import estimate_bias
from bidsapp.imaging.registration.mni import coarse_template
from bidsapp.threads import torch_threads
from tests.heads import biased, head


def test_n4_recovers_a_known_field():
    grid = head(2.0).grid
    x, y, z = lattice(grid.shape, grid.affine).numpy().T.swapaxes(1, 3)
    inside = (x / 65) ** 2 + (y / 80) ** 2 + (z / 60) ** 2 < 1
    tissue = np.where(np.sin(x / 8) * np.sin(y / 8) * np.sin(z / 8) > 0, 100, 70)
    truth = np.exp(0.004 * x - 0.003 * y)
    image = Volume((tissue * truth).astype(np.float32), grid.affine)
    field = estimate_bias(image, image.like(inside), image.like(tissue == 100))
    error = np.log(field.data / truth)[inside]
    assert error.std() < 0.2 * np.log(truth[inside]).std()


@pytest.mark.parametrize(
    ("cortex", "slope", "bowl", "tolerance"),
    [(70, 0.004, 0, 0.03), (45, 0, 0, 0.01), (45, 0.01, 0, 0.02), (180, 0, 1.2, 0.02)],
    ids=["mild", "dark cortex and no field", "strong", "bright cortex near the coils"],
)
def test_a_known_field_is_told_from_the_cortex(cortex, slope, bowl, tolerance):
    grid = head(2.0).grid
    x, y, z = lattice(grid.shape, grid.affine).numpy().T.swapaxes(1, 3)
    radius = (x / 65) ** 2 + (y / 80) ** 2 + (z / 60) ** 2
    white = radius < 0.55 + 0.5 * np.sin(x / 8) * np.sin(y / 8) * np.sin(z / 8)
    inside = radius < 1
    truth = np.exp(slope * (x - 0.75 * y) + bowl * radius)
    image = Volume((np.where(white, 100, cortex) * truth).astype(np.float32), grid.affine)
    field = estimate_bias(image, image.like(inside), image.like(white))
    assert np.log(field.data / truth)[inside].std() < tolerance


def test_n4_gives_the_field_that_itk_gives():
    image = biased(head(6.0)).data
    inside, iterations = image > image.mean(), (20, 20, 4)
    theirs, values = sitk.N4BiasFieldCorrectionImageFilter(), sitk.GetImageFromArray(image)
    theirs.SetMaximumNumberOfIterations(iterations)
    theirs.Execute(values, sitk.GetImageFromArray(inside.astype(np.uint8)))
    expected = sitk.GetArrayFromImage(theirs.GetLogBiasFieldAsImage(values))
    assert expected[inside].std() > 0.03
    np.testing.assert_allclose(n4.log_field(image, inside, iterations), expected, atol=1e-3)


def test_an_even_image_has_no_field():
    assert not n4.log_field(np.full((5, 1, 7), 3.0), np.ones((5, 1, 7), bool), (2, 2)).any()


def test_the_bias_field_is_the_same_whatever_the_callers_thread_count():
    image, fields = coarse_template(), []
    tissue, white = (image.like(image.data > share * image.data.max()) for share in (0.3, 0.8))
    for count in (1, 3):
        with torch_threads(count):
            fields.append(estimate_bias(image, tissue, white).data)
    np.testing.assert_array_equal(*fields)
