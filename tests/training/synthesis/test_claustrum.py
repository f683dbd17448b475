from pathlib import Path

import numpy as np

from bidsapp.imaging.grids.volume import Volume
from bidsapp.labels import STRUCTURES
from bidsapp.training.synthesis.claustrum import add_claustrum
from bidsapp.training.synthesis.codes import decode
from bidsapp.training.synthesis.tissue_types import class_table


def slabs(row):
    return Volume(np.tile(np.array(row)[:, None, None], (1, 4, 4)), np.eye(4))


def test_a_putamen_that_reaches_the_insula_makes_room_on_its_outer_side_alone():
    left, right = [3, 2, *[12] * 6, 2, 3], [42, 41, *[51] * 6, 41, 42]
    result = add_claustrum(slabs(left + right))
    expected = slabs([3, 2, 138, 2, 12, 12, 12, 12, 2, 3, 42, 41, 51, 51, 51, 51, 41, 139, 41, 42])
    np.testing.assert_array_equal(result.data, expected.data)


def test_a_map_with_a_claustrum_or_without_a_putamen_is_left_alone():
    codes = slabs([3, 138, 12, 12, 12, 2, 41, 41, 41, 42])
    np.testing.assert_array_equal(add_claustrum(codes).data, codes.data)


def test_the_claustrum_is_taught_as_white_matter():
    tissue_map, _ = decode(Path(), slabs([3, 2, 138, 139]))
    assert np.unique(class_table(STRUCTURES)[tissue_map[1:]]).tolist() == [1]
