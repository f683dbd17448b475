"""FreeSurfer's grid, as nibabel reads it back."""

import nibabel as nb
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nibabel.affines import apply_affine, from_matvec

from bidsapp.imaging.grids.volume import Volume, bounding_box
from bidsapp.outputs.freesurfer.space import centre_of, conformed_grid, talairach_xfm
from bidsapp.outputs.freesurfer.volumes import write_mgz
from tests.heads import rigid


def test_a_grid_that_is_freesurfers_already_is_kept_and_tkr_is_the_world_less_its_centre(tmp_path):
    affine = from_matvec(np.array([[-1, 0, 0], [0, 0, 1], [0, -1, 0]]), (127.7, -138.4, 135.7))
    scan = Volume(np.zeros((256,) * 3, np.uint8), affine)
    scan.data[100, 120, 140] = 7
    grid = conformed_grid(scan.canonical())
    assert grid.matches(scan.canonical().grid)
    write_mgz(scan.canonical(), tmp_path, ["a"])
    image = nb.load(tmp_path / "a.mgz")
    np.testing.assert_allclose(image.affine, affine, atol=1e-4)
    assert image.dataobj[100, 120, 140] == 7
    tkr = apply_affine(image.header.get_vox2ras_tkr(), [100, 120, 140])
    assert tkr + centre_of(grid) == pytest.approx(apply_affine(affine, [100, 120, 140]), abs=1e-4)


@given(st.integers(0, 60), st.tuples(*[st.floats(-20, 20)] * 3), st.floats(-500, 500))
def test_the_brain_fits_wherever_it_lies_in_a_long_scan(start, degrees, shift):
    mask = Volume(np.zeros((40, 48, 90), bool), rigid(degrees, [shift] * 3) @ np.diag([5, 5, 5, 1]))
    mask.data[7:33, 8:40, start : start + 26] = True
    corners = mask.grid.crop(bounding_box(mask.data)).corners
    voxels = apply_affine(np.linalg.inv(conformed_grid(mask).affine), corners)
    assert (voxels.min() > 5, voxels.max() < 250) == (True, True)


def test_talairach_takes_the_scans_world_to_mni305():
    """FreeSurfer's guide gives (10, -20, 35) there as (10.695, -18.409, 36.137) in MNI152."""
    mni_to_scan = rigid((10, 20, -5), (30, 0, -40)) @ np.diag([0.8, 0.9, 0.7, 1])
    numbers = talairach_xfm(mni_to_scan).partition("Linear_Transform =")[2].rstrip(";\n").split()
    point = mni_to_scan @ [10.695, -18.409, 36.137, 1]
    assert np.array(numbers, float).reshape(3, 4) @ point == pytest.approx([10, -20, 35], abs=0.01)
