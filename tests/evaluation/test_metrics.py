import numpy as np
import pytest
import SimpleITK as sitk
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from bidsapp.imaging.grids.metrics import DISTANCES, compare_masks
from bidsapp.imaging.grids.volume import Volume
from tests.heads import rigid


def box(start, stop, zooms=(1, 1, 1)):
    data = np.zeros((30, 30, 30), bool)
    data[tuple(map(slice, start, stop))] = True
    return Volume(data, np.diag([*zooms, 1.0]))


def test_two_plates_have_the_distance_of_their_thick_slices():
    plates = (box((5, 5, z), (15, 15, z + 1), (1, 1, 2.5)) for z in (4, 7))
    scores = compare_masks(*plates)
    assert [scores[name] for name in DISTANCES] == [7.5, 7.5, 7.5]
    assert (scores["dice"], scores["volume_difference"]) == (0, 0)


def test_a_rod_and_its_half_have_directed_distances_that_are_not_pooled():
    scores = compare_masks(box((0, 5, 5), (10, 6, 6)), box((0, 5, 5), (20, 6, 6)))
    # One way all are 0; the other way ten are 0, and then come 1 to 10.
    assert list(scores.values()) == pytest.approx([2 / 3, 0.5, -0.5, 10, 9.05, 55 / 20 / 2])


def test_a_missed_label_scores_zero_and_one_without_a_reference_has_no_score():
    full, empty = box((5, 5, 5), (9, 9, 9)), box((0, 0, 0), (0, 0, 0))
    assert list(compare_masks(empty, full).values()) == [0, 0, -1, None, None, None]
    assert set(compare_masks(full, empty).values()) == {None}


@given(st.integers(0, 10**6), st.tuples(*[st.floats(0.4, 5)] * 3), st.floats(-40, 40))
def test_blobs_on_any_voxels_score_as_in_simpleitk(seed, zooms, degrees):
    fields = ndimage.gaussian_filter(np.random.default_rng(seed).random((2, 14, 12, 10)), 1.2)
    masks = [np.pad(field > np.median(field), 1) for field in fields]
    affine = rigid((degrees, 10, 0), (5, -70, 3)) @ np.diag([*zooms, 1])
    ours = compare_masks(*(Volume(mask, affine) for mask in masks))

    images = [sitk.GetImageFromArray(mask.T.astype(np.uint8)) for mask in masks]
    for image in images:
        image.SetSpacing(zooms)
    overlap, hausdorff = sitk.LabelOverlapMeasuresImageFilter(), sitk.HausdorffDistanceImageFilter()
    overlap.Execute(*images)
    contours = [sitk.BinaryContour(image) for image in images]
    hausdorff.Execute(*contours)
    maps = [
        sitk.SignedMaurerDistanceMap(contour, squaredDistance=False, useImageSpacing=True)
        for contour in contours
    ]
    directed = [
        sitk.GetArrayFromImage(distances)[sitk.GetArrayFromImage(contour) > 0].clip(0)
        for distances, contour in zip(maps, contours[::-1], strict=True)
    ]
    theirs = {
        "dice": overlap.GetDiceCoefficient(),
        "jaccard": overlap.GetJaccardCoefficient(),
        "hausdorff_mm": hausdorff.GetHausdorffDistance(),
        "hausdorff95_mm": max(np.percentile(one_way, 95) for one_way in directed),
        "surface_distance_mm": hausdorff.GetAverageHausdorffDistance(),
    }
    assert {name: ours[name] for name in theirs} == pytest.approx(theirs, abs=1e-4)
