"""The general signs, on the demo's labels and on images whose faults have a known size."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from bidsapp.anatomy.segmentation import STEPS, Segmentation
from bidsapp.anatomy.signs.detail import measure_detail
from bidsapp.anatomy.signs.edge import pale_edge_share
from bidsapp.anatomy.signs.misfit import measure_misfit
from bidsapp.anatomy.signs.missing import find_missing
from bidsapp.anatomy.signs.painting import paint
from bidsapp.anatomy.signs.places import directions, structures_at
from bidsapp.anatomy.signs.proportions import SPREAD, USUAL, odd_proportions, template_distance_mm
from bidsapp.anatomy.signs.slices import measure_values, worst_jump
from bidsapp.imaging.grids.resample import resample, resample_labels
from tests.heads import ball, head, moved, rigid

IN_MNI = np.eye(4)


@pytest.fixture(scope="module")
def segmentation(demo):
    structures = demo.image("desc-structures_dseg")
    mask = structures.data > 0
    shares = [demo.image(f"label-{tissue}_probseg").data[mask] for tissue in ("GM", "WM", "CSF")]
    steps = np.rint(STEPS * np.stack(shares, axis=1)).astype(np.int16)
    return Segmentation(structures.like(mask), structures.data[mask], steps)


@pytest.fixture(scope="module")
def ideal(segmentation):
    """The painting of an image that is exactly what its labels give."""
    values = segmentation.tissue_steps @ np.float32([70, 100, 20]) / STEPS
    return paint(segmentation.filled(values), segmentation, [])


def test_an_image_that_its_labels_give_is_painted_exactly(ideal):
    assert np.abs(ideal.image - ideal.painted).max() < 0.01
    assert ideal.grey_level == pytest.approx(50 / 80, abs=0.02)
    assert ideal.image.max() == pytest.approx(100 / 30, rel=0.03)
    measures = measure_detail(ideal, IN_MNI)
    assert measures.pop("unexplained_share") < 1e-3
    assert [*measures.values()] == pytest.approx([1, 1, 1, 1], abs=0.01)


@pytest.mark.parametrize(("axis", "sigma_mm"), [(0, 0.6), (1, 1.2), (2, 0.9)])
def test_the_resolution_is_that_of_a_known_blur_along_its_axis(ideal, axis, sigma_mm):
    blurred = ndimage.gaussian_filter1d(ideal.image, sigma_mm, axis)
    measures = measure_detail(replace(ideal, image=blurred), IN_MNI)
    found = [measures[f"resolution_{name}_mm"] for name in "xyz"]
    # A Gaussian keeps 70% of the contrast at 0.134 / sigma cycles.
    assert found.pop(axis) == pytest.approx(0.5 * sigma_mm / 0.134, rel=0.12)
    assert max(found) < 1.5


def test_noise_and_ripples_are_told_apart_and_measured(ideal):
    noise = np.random.default_rng(0).normal(0, 0.2, ideal.image.shape).astype(np.float32)
    measures, _ = measure_misfit(replace(ideal, image=ideal.image + noise))
    assert measures["noise"] == pytest.approx(0.2, rel=0.06)
    assert measures["mottle"] < 0.04
    assert measures["local_residual"] < 1.2
    wave = np.float32(0.3 * np.sin(np.arange(ideal.image.shape[2]) * 2 * np.pi / 16))
    measures, _ = measure_misfit(replace(ideal, image=ideal.image + wave))
    assert measures["noise"] < 0.06
    assert measures["mottle"] == pytest.approx(0.28, rel=0.15)


def test_a_local_fault_is_found_at_its_place_unless_it_is_a_lesion(segmentation):
    fault = ball(head(), (-40, 25, 15), 20)
    noise = np.random.default_rng(0).normal(0, 25, fault.data.shape)
    image = head().like(np.float32(head().data + noise * fault.data))
    measures, sizes = measure_misfit(paint(image, segmentation, []))
    worst = sizes.like(sizes.data >= measures["local_residual"])
    assert measures["local_residual"] > 4
    assert worst.grid.to_world(np.argwhere(worst.data)).mean(0) == pytest.approx(
        (-40, 25, 15), abs=4
    )
    assert structures_at(worst, segmentation.structures)[0].startswith("Left-Cerebral")
    assert measure_misfit(paint(image, segmentation, [fault]))[0]["local_residual"] < 2.5


def test_a_stripped_edge_grows_pale_as_it_cuts_deeper(ideal):
    depth = ndimage.distance_transform_edt(np.pad(ideal.structures > 0, 1))[1:-1, 1:-1, 1:-1]
    loose, tight, tighter = (
        pale_edge_share(replace(ideal, image=ideal.image * (depth > mm))) for mm in (0, 4, 6)
    )
    assert loose < 0.005
    assert 0.08 < tight < tighter


@pytest.mark.parametrize(("axis", "copies"), [(0, 0), (1, 2), (2, 0)])
def test_one_lost_or_repeated_slice_is_found(segmentation, axis, copies):
    counts = np.ones(head().data.shape[axis], int)
    counts[120] = copies
    image, mask = (one.data.repeat(counts, axis) for one in (head(), segmentation.mask))
    size, slices = worst_jump(head().like(image), mask, IN_MNI)
    assert size > (10 if copies else 1.7)
    assert slices.shape[axis] == 6
    assert slices.affine[axis, 3] - head().affine[axis, 3] == 117 + bool(copies)


def test_sound_slices_do_not_jump(segmentation):
    assert worst_jump(head(), segmentation.mask.data, IN_MNI)[0] < 1.3


def test_coarse_slices_that_were_picked_from_finer_ones_do_not_jump(segmentation):
    grid = head().grid.at_resolution(np.array([1, 1.7, 1]))
    image, mask = (resample_labels(one, grid) for one in (head(), segmentation.mask))
    assert worst_jump(image, mask.data, IN_MNI)[0] < 1.3
    image.data[:, 70] = image.data[:, 40]
    assert worst_jump(image, mask.data, IN_MNI)[0] > 2.2


def test_the_shares_of_the_highest_and_of_the_commonest_value():
    values = np.repeat([1.0, 2, 3, 9], [10, 60, 10, 20])
    assert measure_values(values) == {"saturated_share": 0.2, "commonest_share": 0.6}


def missing_in(image, segmentation, has_skull=True):
    """The labels end with the signal, as the network's do."""
    structures = resample_labels(segmentation.structures, image.grid)
    shown = ndimage.maximum_filter(image.data, 2) > 0
    structures = structures.like(structures.data * shown)
    cavity = structures.like(structures.data > 0)
    return find_missing(image, structures, cavity, IN_MNI, has_skull, False)


def test_nothing_is_missing_from_a_whole_or_a_stripped_head(segmentation):
    whole = missing_in(head(2), segmentation).measures
    assert max(whole.values()) < 0.1
    inside = resample(segmentation.mask, head(2).grid).data > 0.5
    stripped = missing_in(head(2).like(head(2).data * inside), segmentation, False).measures
    assert stripped.pop("skull_gap_share") is None
    # The mask has no rim of bone, so a little white matter at the base lies near its edge.
    assert stripped.pop("bare_white_cm2") < 1
    assert max(stripped.values()) < 0.1


@pytest.mark.parametrize("is_cropped", [True, False])
def test_a_cut_has_the_area_of_the_brain_in_its_plane(segmentation, is_cropped):
    image, first = head(2), 14
    if is_cropped:
        image = image.crop((*(slice(0, n) for n in image.data.shape[:2]), slice(first, 91)))
    else:
        image = image.like(image.data * (np.arange(image.data.shape[2]) >= first))
    missing = missing_in(image, segmentation)
    plane = segmentation.structures.data[..., 2 * first]
    area = np.count_nonzero(~np.isin(plane, (0, 15, 16, 24))) / 100
    assert missing.measures["cut_cm2"] == pytest.approx(area, rel=0.15)
    assert missing.measures["skull_gap_share"] > 0.1
    cut = missing.structures.like(missing.places["cut_cm2"])
    assert directions(cut, IN_MNI)[0] == "at the base"
    assert structures_at(cut, missing.structures)[0] == "Cerebellum-Cortex"


def test_a_hole_inside_the_brain_has_its_volume(segmentation):
    hole = ball(head(2), (30, -10, 25), 14)
    missing = missing_in(head(2).like(head(2).data * ~hole.data), segmentation)
    assert missing.measures["missing_ml"] == pytest.approx(hole.nonzero_mm3 / 1000, rel=0.25)
    assert missing.measures["cut_cm2"] == 0
    place = missing.structures.like(missing.places["missing_ml"])
    assert directions(place, IN_MNI) == ["on the right"]


@pytest.mark.parametrize("seed", range(8))
def test_proportions_depend_on_neither_pose_nor_size(seed):
    rng = np.random.default_rng(seed)
    pose = rigid(rng.uniform(-60, 60, 3), rng.uniform(-50, 50, 3))
    usual = np.exp(USUAL.diagonal()) * rng.uniform(0.5, 1.2)
    assert odd_proportions(pose @ np.diag([*usual, 1])) == pytest.approx(0, abs=1e-6)
    flat = pose @ np.diag([*usual * (1, 1, 0.8), 1])
    assert odd_proportions(flat) == pytest.approx(-2 / 3 * np.log(0.8) / SPREAD[2, 2])


def test_only_the_templates_size_and_place_together_are_near_it(segmentation):
    structures = resample_labels(segmentation.structures, head(2).grid)
    assert template_distance_mm(structures) < 3
    assert template_distance_mm(moved(structures, np.diag([0.93, 0.93, 0.93, 1]))) > 6
    assert template_distance_mm(moved(structures, rigid(shift=(0, 20, 0)))) > 18
