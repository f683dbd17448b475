"""Damaged copies of the demo head, through the whole pipeline."""

import numpy as np
import pytest

from benchmarks.damage import scanner, tools
from benchmarks.damage.head import Head
from bidsapp import segment
from tests.heads import head, moved, save

pytestmark = pytest.mark.slow
NATURAL = np.diag([0.9, 0.9, 0.9, 1])


@pytest.fixture
def result_of(demo, tmp_path):
    def run(kind, grade):
        labels = demo.image("desc-structures_dseg").data
        damaged = kind(Head(moved(head(), NATURAL), labels, np.random.default_rng(0)), grade)
        return segment(save(damaged, tmp_path / "damaged.nii"))

    return run


def test_a_defaced_brain_loses_only_the_numbers_that_it_spoils(result_of):
    result = result_of(tools.defaced, 0.03)
    (flag,) = result.flags
    assert "missing at the front" in flag
    assert "(Cerebral-Cortex" in flag
    assert result.volumes_mm3["intracranial"] is None
    assert result.morphometry["ctx-lh-lateralorbitofrontal"]["thickness_mm"] is None
    assert result.morphometry["ctx-lh-precentral"]["thickness_mm"] == pytest.approx(2.5, abs=0.4)


def test_thick_slices_on_a_fine_grid_give_no_thickness(result_of):
    result = result_of(tools.resliced, 5.4)
    assert ["true resolution" in flag for flag in result.flags] == [True]
    assert result.morphometry["Left-Cortex"]["thickness_mm"] is None
    assert result.volumes_mm3["intracranial"] == pytest.approx(1.41e6, rel=0.03)


def test_noise_is_flagged_as_noise_and_not_as_a_lesion(result_of):
    result = result_of(scanner.noise, 0.3)
    assert "noisy" in result.flags[0]
    assert "lesion" not in " ".join(result.flags)
    assert result.volumes_mm3["Other-lesions"] is None
