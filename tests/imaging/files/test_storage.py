"""Our own writers, judged by the libraries that users read their files with."""

import gzip
import subprocess

import nibabel as nb
import numpy as np
import pytest
import SimpleITK as sitk
import torch
from hypothesis import given
from hypothesis import strategies as st

from bidsapp.imaging.files.storage import intensity_step, to_nifti, write_nifti
from bidsapp.imaging.files.transform_files import write_affine, write_warp
from bidsapp.imaging.grids.volume import Grid
from bidsapp.imaging.registration.warp import LPS, Warp
from tests.heads import head, rigid

AFFINE = rigid((10, -20, 30), (4, 5, -6)) @ np.diag([1.1, 0.9, 1.2, 1])


@given(
    st.tuples(*[st.sampled_from((1, 5, 70))] * 3),
    st.permutations(range(3)),
    st.sampled_from(("bool", "u1", "i2", ">i4", "f4")),
)
def test_an_image_has_the_bytes_that_nibabel_gives_it(tmp_path_factory, shape, axes, kind):
    data = np.random.default_rng(0).integers(0, 3, shape).astype(kind).transpose(axes)[::-1]
    image = to_nifti(data, AFFINE)
    path = write_nifti(image, tmp_path_factory.mktemp("nifti") / "image.nii.gz")
    assert gzip.decompress(path.read_bytes()) == image.to_bytes()


@pytest.mark.parametrize("scale", [1e-6, 1, 3e7])
@pytest.mark.parametrize("brightest", [1, 30])
def test_intensities_keep_their_scale_as_integers(tmp_path, scale, brightest):
    data = head(2.0).data * np.float32(scale)
    data[40, 40, 40], data[:9] = brightest * data.max(), 0
    path = write_nifti(to_nifti(data, AFFINE), tmp_path / "a.nii.gz", intensity_step(data))
    assert nb.load(path).get_data_dtype() == np.int16
    for found in (nb.load(path).get_fdata(), sitk.GetArrayFromImage(sitk.ReadImage(path)).T):
        assert np.abs(found - data).max() < 0.002 * np.percentile(data, 99)
        assert not found[:9].any()
    subprocess.run(["gzip", "--test", path], check=True)


def moved_by_itk(path, points):
    transform, flip = sitk.ReadTransform(path), LPS.diagonal()[:3]
    return flip * [transform.TransformPoint(point) for point in (flip * points).tolist()]


def test_itk_moves_points_as_we_do(tmp_path):
    rng = np.random.default_rng(0)
    grid = Grid((44, 40, 36), rigid(shift=(-40, -38, -30)) @ np.diag([2, 2, 2, 1]))
    warp = Warp(AFFINE, grid, *rng.normal(size=(2, 3, *grid.shape)).astype(np.float32))
    write_warp(warp, tmp_path / "there.h5", tmp_path / "back.h5")
    points = rng.uniform(-15, 15, (100, 3)).astype(np.float32)
    for name, ours in (("there.h5", warp.to_scan), ("back.h5", warp.to_template)):
        expected = ours(torch.from_numpy(points))
        np.testing.assert_allclose(moved_by_itk(tmp_path / name, points), expected, atol=1e-3)
    found = moved_by_itk(write_affine(AFFINE, tmp_path / "rigid.txt"), points)
    np.testing.assert_allclose(found, nb.affines.apply_affine(AFFINE, points), atol=1e-9)
