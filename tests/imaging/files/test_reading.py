"""The same scan saved differently reads the same, and a bad file is refused by name."""

import gzip
import itertools

import nibabel as nb
import numpy as np
import pytest
import SimpleITK as sitk
from hypothesis import given
from hypothesis import strategies as st

from bidsapp.errors import DataError
from bidsapp.imaging.files.header import shear_mm
from bidsapp.imaging.files.reading import read_labels, read_scan
from bidsapp.imaging.files.storage import to_nifti
from bidsapp.imaging.grids.volume import Volume
from bidsapp.imaging.intensity.conform import conform
from tests.heads import head, moved, nifti, rigid, save

CLEAN = head(4.0).like(np.rint(head(4.0).data))
ORDERS = [
    np.array([axes, flips]).T
    for axes in itertools.permutations(range(3))
    for flips in itertools.product((1, -1), repeat=3)
]


def assert_as_clean(scan, scale=1.0):
    np.testing.assert_allclose(scan.volume.data, CLEAN.data * scale, rtol=1e-5)
    np.testing.assert_allclose(scan.volume.affine, CLEAN.affine, atol=1e-3)


def test_all_48_storage_orders_conform_to_one_array_and_go_back(tmp_path):
    for order in ORDERS:
        stored = nifti(CLEAN).as_reoriented(order)
        path = save(stored, tmp_path / "a.nii")
        result = conform({path: read_scan(path)})
        np.testing.assert_array_equal(result.image.data, CLEAN.data)
        np.testing.assert_allclose(result.image.affine, CLEAN.affine, atol=1e-4)
        back = result.image.stored_like(result.native_affine)
        np.testing.assert_array_equal(back.data, stored.get_fdata())


@given(
    order=st.sampled_from(ORDERS),
    degrees=st.tuples(*[st.floats(-50, 50)] * 3),
    shift=st.tuples(*[st.floats(-900, 900)] * 3),
    zooms=st.tuples(*[st.floats(0.4, 5)] * 3),
)
def test_a_voxel_keeps_its_place_in_the_world(order, degrees, shift, zooms):
    data = np.zeros((5, 6, 7), np.float32)
    data[1, 4, 2] = 1
    affine = rigid(degrees, shift) @ np.diag([*zooms, 1])
    stored = nb.Nifti2Image(data, affine).as_reoriented(order)
    canonical = Volume(stored.get_fdata(), stored.affine).canonical()
    place = canonical.grid.to_world(np.argwhere(canonical.data)[0])
    np.testing.assert_allclose(place, (affine @ [1, 4, 2, 1])[:3], atol=1e-6)
    np.testing.assert_array_equal(canonical.stored_like(stored.affine).data, stored.get_fdata())


@pytest.mark.parametrize("dtype", ["u1", "<i2", ">i2", "<u4", "<i8", ">f4", "<f8"])
@pytest.mark.parametrize("kind", [nb.Nifti1Image, nb.Nifti2Image])
def test_any_real_type_byte_order_and_version(tmp_path, dtype, kind):
    header = kind.header_class(endianness=">" if ">" in dtype else "<")
    image = kind(CLEAN.data.astype(dtype), CLEAN.affine, header, dtype=np.dtype(dtype))
    assert_as_clean(read_scan(save(image, tmp_path / "a.nii")))


@pytest.mark.parametrize("slope", [1e-5, 1e4])
def test_the_slope_is_applied(tmp_path, slope):
    image = nifti(CLEAN.like(CLEAN.data.astype(np.int16)))
    image.header.set_slope_inter(slope, 0)
    assert_as_clean(read_scan(save(image, tmp_path / "a.nii.gz")), slope)


def test_a_fourth_axis_of_length_one_is_dropped(tmp_path):
    scan = read_scan(save(nb.Nifti1Image(CLEAN.data[..., None], CLEAN.affine), tmp_path / "a.nii"))
    assert_as_clean(scan)
    assert "fourth axis" in scan.remarks[-1]


def with_forms(tmp_path, qform, qcode, sform, scode, unit="mm"):
    header = nb.Nifti1Header()
    header.set_data_shape(CLEAN.data.shape)
    header.set_qform(qform, qcode)
    header.set_sform(sform, scode)
    header.set_xyzt_units(unit)
    return read_scan(save(nb.Nifti1Image(CLEAN.data, None, header), tmp_path / "a.nii"))


MIRRORED = np.diag([-1, 1, 1, 1]) @ CLEAN.affine


@pytest.mark.parametrize(
    ("qform", "qcode", "sform", "scode", "remark"),
    [
        (MIRRORED, 0, CLEAN.affine, 1, "sform was used"),
        (CLEAN.affine, 1, MIRRORED, 0, "qform was used"),
        (MIRRORED, 1, CLEAN.affine, 1, "disagree; the sform"),
        (CLEAN.affine, 1, np.eye(4), 2, "disagree; the qform"),
        (CLEAN.affine, 1, np.zeros((4, 4)), 1, "qform was used"),
    ],
)
def test_the_right_form_is_chosen_and_reported(tmp_path, qform, qcode, sform, scode, remark):
    scan = with_forms(tmp_path, qform, qcode, sform, scode)
    assert_as_clean(scan)
    assert scan.oriented
    assert remark in scan.remarks[0]


def test_without_any_form_left_and_right_are_unknown(tmp_path):
    scan = with_forms(tmp_path, CLEAN.affine, 0, CLEAN.affine, 0)
    assert not scan.oriented
    np.testing.assert_allclose(scan.volume.grid.zooms, 4)


@pytest.mark.parametrize(("unit", "factor"), [("meter", 1e-3), ("micron", 1e3), ("meter", 1)])
def test_units_become_millimetres(tmp_path, unit, factor):
    affine = np.diag([factor] * 3 + [1]) @ CLEAN.affine
    scan = with_forms(tmp_path, affine, 1, affine, 1, unit)
    assert_as_clean(scan)
    assert "mm" in scan.remarks[0]


@pytest.mark.parametrize("amount", [5e-5, 2e-4, 0.001, 0.25])
def test_a_shear_is_kept_and_itk_opens_it(tmp_path, amount):
    shear = np.eye(4)
    shear[1, 2] = amount
    sheared = moved(CLEAN, shear)
    scan = with_forms(tmp_path, CLEAN.affine, 1, sheared.affine, 1)
    np.testing.assert_allclose(scan.volume.affine, sheared.affine, atol=1e-4)
    written = save(to_nifti(scan.volume.data, scan.volume.affine), tmp_path / "b.nii")
    np.testing.assert_allclose(read_scan(written).volume.affine, sheared.affine, atol=1e-4)
    middle = np.array(CLEAN.data.shape) / 2
    in_itk = sitk.ReadImage(written).TransformContinuousIndexToPhysicalPoint(middle.tolist())
    error = np.linalg.norm(np.multiply(in_itk, (-1, -1, 1)) - sheared.grid.to_world(middle))
    assert error == pytest.approx(shear_mm(sheared.grid), abs=0.02)


def test_bad_values_are_cleaned_and_counted(tmp_path):
    data = CLEAN.data.copy()
    data[20, 20, 20:25] = np.nan, np.inf, -np.inf, -7, 1e9
    scan = read_scan(save(CLEAN.like(data), tmp_path / "a.nii"))
    assert scan.volume.data[20, 20, 20:24].tolist() == [0, 0, 0, 0]
    assert 100 < scan.volume.data[20, 20, 24] <= CLEAN.data.max()
    assert np.count_nonzero(scan.volume.data != CLEAN.data) == 5
    assert [remark.split()[0] for remark in scan.remarks] == ["3", "1", "1"]


@pytest.mark.parametrize("offset", [20, 60])
def test_a_z_scored_scan_keeps_its_dark_tissue(tmp_path, offset):
    scan = read_scan(save(CLEAN.like((CLEAN.data - offset) / 30), tmp_path / "a.nii"))
    np.testing.assert_allclose(scan.volume.data, CLEAN.data / 30, atol=1e-5)


def claiming(shape, zoom=1.0):
    header = nb.Nifti1Header()
    header.set_data_shape(shape)
    header.set_sform(np.diag([zoom, zoom, zoom, 1]), 1)
    header["vox_offset"] = 352
    return gzip.compress(header.binaryblock + bytes(100))


WHOLE = gzip.compress(nifti(CLEAN).to_bytes())
RGB = np.zeros(CLEAN.data.shape, [("R", "u1"), ("G", "u1"), ("B", "u1")])
BAD = {
    "is empty": b"",
    "not a NIfTI": b"<html>Not found</html>",
    "header is truncated": WHOLE[:60],
    "truncated or corrupt": WHOLE[: len(WHOLE) // 2],
    "series of 3": nb.Nifti1Image(np.stack([CLEAN.data] * 3, -1), CLEAN.affine),
    "too few slices": CLEAN.like(CLEAN.data[:, :, 20:21]),
    "constant": CLEAN.like(np.full_like(CLEAN.data, 5)),
    "is constant": CLEAN.like(np.full_like(CLEAN.data, np.nan)),
    "complex": CLEAN.like(CLEAN.data.astype(np.complex64)),
    "RGB": nb.Nifti1Image(RGB, CLEAN.affine),
    "above the limit": claiming((30000, 30000, 30000)),
    "not a head's": claiming((200, 200, 200), 9.0),
}


@pytest.mark.parametrize("cause", BAD)
def test_a_bad_file_gets_one_line_with_its_name_and_the_cause(tmp_path, cause):
    path = save(BAD[cause], tmp_path / "bad.nii.gz")
    with pytest.raises(DataError, match=cause) as caught:
        read_scan(path)
    assert str(caught.value).startswith(f"{path}: ")
    assert "\n" not in str(caught.value)


def test_a_dead_link_says_to_get_the_file(tmp_path):
    (tmp_path / "a.nii.gz").symlink_to(tmp_path / ".git" / "annex" / "absent")
    with pytest.raises(DataError, match="datalad get"):
        read_scan(tmp_path / "a.nii.gz")


@given(st.integers(0, 347), st.binary(min_size=1, max_size=4))
def test_a_damaged_header_is_read_or_refused(tmp_path_factory, offset, damage):
    raw = bytearray(nifti(CLEAN).to_bytes())
    raw[offset : offset + len(damage)] = damage
    try:
        scan = read_scan(save(bytes(raw), tmp_path_factory.getbasetemp() / "fuzzed.nii"))
    except DataError:
        return
    assert np.isfinite(scan.volume.affine).all()
    assert 0 <= scan.volume.data.min() < scan.volume.data.max() < np.inf


def test_labels_must_be_whole_numbers(tmp_path):
    assert read_labels(save(CLEAN, tmp_path / "a.nii")).data.max() == CLEAN.data.max()
    with pytest.raises(DataError, match="whole numbers"):
        read_labels(save(CLEAN.like(CLEAN.data / 2), tmp_path / "b.nii"))
