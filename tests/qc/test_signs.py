import json

import numpy as np
import pytest

from bidsapp.imaging.grids.volume import Volume
from bidsapp.qc.detail import Detail
from bidsapp.qc.lesions import stands_out
from bidsapp.qc.plausibility import Case
from bidsapp.qc.signs import doubt, edge_remarks, is_noisy, scan_flags
from tests.heads import ball, head

ADULT, NEWBORN = Case("T1w", "adult"), Case("T1w", "infant", 0)


@pytest.fixture(scope="module")
def sound(demo):
    record = json.loads((demo.output / "sub-colin/figures/sub-colin_record.json").read_text())
    measures = record["measures"]
    return measures | {"template_distance_mm": 20} | doubt(measures["confidence"], 1.0)


@pytest.mark.parametrize(
    ("measures", "seen"),
    [
        ({"saturated_share": 0.4, "commonest_share": 0.4}, "saturated: 40%"),
        ({"commonest_share": 0.5}, "50% of the brain has one value"),
        ({"edge_gain": 1.6, "mottle": 0.2}, "sharpening"),
        ({"noise": 0.5, "mottle": 0.2, "unexplained_share": 0.2}, "noisy: its grain is 50%"),
        ({"mottle": 0.2, "unexplained_share": 0.2}, "ghosts, motion"),
        ({"unexplained_share": 0.2}, "20% of the image's pattern"),
        (doubt(0.9, 1.0), "less sure"),
        ({"pale_edge_share": 0.1}, "cuts off the cortex"),
        ({"grey_level": 0.2}, "as dark as fluid"),
        ({"grey_level": 0.9}, "as bright as white matter"),
        ({"template_distance_mm": 0.0}, "scaled to it"),
        ({"odd_proportions": 5}, "proportions"),
    ],
)
def test_a_fault_gets_one_flag_that_says_what_was_seen(sound, measures, seen):
    (flag,) = scan_flags(sound | measures, ADULT)
    assert seen in flag
    assert "volume" in flag


def test_mottled_white_matter_alone_is_no_artefact(sound):
    assert [*scan_flags(sound | {"mottle": 0.2}, ADULT)] == []
    assert not is_noisy(sound | {"mottle": 0.2}, ADULT)


def test_the_networks_doubt_counts_only_in_an_adults_fine_t1w(sound):
    assert is_noisy(sound | doubt(0.9, 1.2), ADULT)
    assert not is_noisy(sound | doubt(0.92, 1.2), ADULT)
    assert not is_noisy(sound | doubt(0.9, 1.5), ADULT)
    assert not is_noisy(sound | doubt(0.86, 1.0), NEWBORN)


def test_a_coarse_scan_is_not_also_told_of_poor_contrast(sound):
    assert [*scan_flags(sound | {"grey_level": 0.2} | doubt(0.9, 1.0), ADULT, True)] == []


@pytest.mark.parametrize(("share", "remarks"), [(None, 0), (0.02, 0), (0.05, 1), (0.1, 0)])
def test_a_rather_tight_edge_is_a_remark(sound, share, remarks):
    assert len([*edge_remarks(sound | {"pale_edge_share": share}, ADULT)]) == remarks


def test_a_newborn_and_a_t2w_have_limits_of_their_own(sound):
    assert [*scan_flags(sound, ADULT)] == []
    uneven = sound | {"unexplained_share": 0.33, "mottle": 0.21, "grey_level": 1.8}
    assert [*scan_flags(uneven, NEWBORN)] == []
    assert (is_noisy(uneven, NEWBORN), is_noisy(uneven, ADULT)) == (False, True)
    t2w = sound | {"unexplained_share": 0.15, "grey_level": 0.9}
    assert [*scan_flags(t2w, Case("T2w", "adult"))] == []


@pytest.mark.parametrize(
    ("voxel_mm", "resolution_mm", "has_thickness", "flagged"),
    [
        (1.0, (1.8, 1.5, 2.3), True, []),
        (1.0, (1.0, 3.5, 1.0), True, [False]),
        (1.0, (2.4, 2.4, 2.4), False, []),
        (1.0, (3.0, 3.0, 3.0), False, [True]),
        (1.0, (1.0, 1.0, 5.0), False, [True]),
        (3.0, (1.0, 1.0, 3.3), False, []),
        (4.0, (1.0, 1.0, 4.0), False, [True]),
    ],
)
def test_what_a_resolution_is_too_coarse_for(voxel_mm, resolution_mm, has_thickness, flagged):
    detail = Detail(voxel_mm, resolution_mm)
    assert (detail.reason_for_no_thickness is None) == has_thickness
    assert [is_flag for _, is_flag in detail.notes()] == flagged


@pytest.mark.parametrize(
    ("x", "radius_mm", "is_believed"),
    [(35, 20, True), (35, 10, False), (0, 20, False), (0, 0, False)],
)
def test_in_noise_only_a_large_lesion_on_one_side_is_believed(x, radius_mm, is_believed):
    lesion = ball(head(3), (x, 0, 20), radius_mm)
    speck = ball(head(3), (-40, -60, 20), radius_mm / 2)
    both = Volume(lesion.data | speck.data, lesion.affine)
    assert stands_out(both, np.eye(4)) == is_believed
