import numpy as np
import pytest

from bidsapp.anatomy.morphometry import parcels_with_lesions, tabulate
from bidsapp.anatomy.parcel_table import INDICES
from bidsapp.imaging.grids.volume import Volume
from bidsapp.labels import SIDES
from bidsapp.outputs.morphometry import as_freesurfer, freesurfer_dictionary
from bidsapp.qc.cortex import cortex_flags, reason_for_no_thickness
from bidsapp.qc.detail import Detail
from bidsapp.qc.plausibility import Case

ADULT, EVEN = Case("T1w", "adult"), [1 / 31] * 31


def table(**changes):
    rows = {name: {"volume_mm3": 8e3, "thickness_mm": 2.5, "area_mm2": 3e3} for name in INDICES}
    for side in SIDES:
        rows[side.whole]["volume_mm3"] *= 31
    return rows | {name: rows[name] | change for name, change in changes.items()}


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("ctx-lh-insula", {"volume_mm3": 0.0}, "missing, or nearly (ctx-lh-insula)"),
        ("ctx-rh-cuneus", {"volume_mm3": 1000.0}, "missing, or nearly (ctx-rh-cuneus)"),
        ("ctx-rh-cuneus", {"thickness_mm": 0.7}, "thickness (ctx-rh-cuneus 0.7 mm)"),
        ("ctx-rh-cuneus", {"thickness_mm": 4.7}, "thickness (ctx-rh-cuneus 4.7 mm)"),
        ("Left-Cortex", {"thickness_mm": 3.7}, "thickness (Left-Cortex 3.7 mm)"),
        ("Left-Cortex", {"thickness_mm": 2.1}, "2.1 mm thick on the left and 2.5 mm on the right"),
    ],
)
def test_each_doubt_is_one_flag(name, change, words):
    (flag,) = cortex_flags(table(**{name: change}), EVEN, 0.9, ADULT)
    assert words in flag
    assert flag.place["labels"] == [name] * ("cuneus" in name)


def test_a_sound_or_unmeasured_cortex_has_no_flag_and_an_unsure_one_has():
    unmeasured = table(**{name: {"thickness_mm": None} for name in INDICES})
    assert [*cortex_flags(table(), EVEN, 0.9, ADULT)] == []
    assert [*cortex_flags(unmeasured, EVEN, 0.9, ADULT)] == []
    assert "unsure" in next(cortex_flags(table(), EVEN, 0.6, ADULT))


def test_a_brain_without_a_cortex_gives_an_empty_table_and_a_flag():
    rows = tabulate([], Volume(np.zeros((2, 2, 2), np.int16), np.eye(4)), [])
    assert {tuple(row.values()) for row in rows.values()} == {(0, None, 0)}
    assert "and 56 more" in next(cortex_flags(rows, EVEN, None, ADULT))


@pytest.mark.parametrize(
    ("voxel_mm", "resolution_mm", "cnr", "case", "words"),
    [
        (1.5, 2.3, 2.0, ADULT, None),
        (3.0, 3.0, 2.0, ADULT, "voxels of 3.0 mm"),
        (1.0, 4.8, 2.0, ADULT, "true resolution is 1.0 x 1.0 x 4.8 mm"),
        (1.0, 1.0, 2.0, Case("T1w", "infant", 6), "from 3 to 12 months"),
        (1.0, 1.0, 0.5, Case("T1w", "infant"), "isointense"),
        (1.0, 1.0, 1.2, Case("T1w", "infant", 0), None),
    ],
)
def test_when_no_thickness_is_given(voxel_mm, resolution_mm, cnr, case, words):
    detail = Detail(voxel_mm, (1, 1, resolution_mm))
    reason = reason_for_no_thickness(detail, {"cnr": 0.3, "t2w_cnr": cnr}, case)
    assert reason is None if words is None else words in reason


def test_a_lesion_counts_for_the_parcels_that_it_lies_in_or_beside():
    dseg = Volume(
        np.repeat([1035, 2, 1030, 2, 2035], 4)[:, None, None] * np.ones((9, 9), int), np.eye(4)
    )
    lesion = dseg.like(np.zeros_like(dseg.data))
    assert parcels_with_lesions(dseg, [lesion]) == []
    lesion.data[2:7], lesion.data[18, 4, 4] = 1, 1
    assert parcels_with_lesions(dseg, [lesion]) == ["ctx-lh-superiortemporal", "ctx-lh-insula"]


def test_the_cohorts_columns_have_freesurfers_names():
    rows = table(**{"ctx-rh-insula": {"thickness_mm": 3.1}})
    row = as_freesurfer(rows, {"brain": 1000.0, "Brain-Stem": 20.0, "intracranial": 1400.0})
    assert list(row) == list(freesurfer_dictionary())
    names = "rh_insula_thickness lh_MeanThickness_thickness lh_cuneus_area lhCortexVol"
    assert [row[name] for name in names.split()] == [3.1, 2.5, 3e3, 31 * 8e3]
    assert (row["BrainSegVolNotVent"], row["eTIV"]) == (980, 1400)
