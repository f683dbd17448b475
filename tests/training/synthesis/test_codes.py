from pathlib import Path

import numpy as np
import pytest

from bidsapp.errors import DataError
from bidsapp.imaging.grids.volume import Volume
from bidsapp.labels import STRUCTURES
from bidsapp.training.synthesis.codes import decode
from bidsapp.training.synthesis.tissue_types import class_table


def taught(row):
    """The code that a segmenter is taught for each code of a row between two hemispheres."""
    codes = np.array([3, 2, 0, *row, 0, 41, 42])[:, None, None]
    tissue_map, right = decode(Path("map.nii"), Volume(codes, np.eye(4)))
    pairs = np.array([(0, 0), *((s.code, s.right_code or s.code) for s in STRUCTURES)])
    return pairs[class_table(STRUCTURES)[tissue_map], right.astype(int)].ravel()[3:-3].tolist()


@pytest.mark.parametrize("code", [77, 192, 250, 251, 252, 253, 254, 255])
def test_white_matter_without_a_side_takes_the_nearest(code):
    assert taught([2, *[code] * 4, 41]) == [2, 2, 2, 41, 41, 41]


def test_the_vermis_is_split_between_the_hemispheres():
    assert taught([8, 172, 172, 47]) == [8, 8, 47, 47]


def test_other_hypointensities_join_the_grey_matter_around_them():
    row = [12, 80, 2, 81, 11, 0, 41, 80, 52, 49, 82]
    assert taught(row) == [12, 12, 2, 11, 11, 0, 41, 52, 52, 49, 49]


def test_undetermined_voxels_join_their_neighbour():
    assert taught([17, 29, 0, 61, 41]) == [17, 17, 0, 41, 41]


def test_the_codes_of_freesurfers_other_maps():
    expected = {5: 4, 44: 43, 31: 4, 63: 43, 30: 12, 62: 51, 72: 24, 85: 24, 78: 2, 79: 41}
    expected |= {1000: 3, 1035: 3, 2000: 42, 2035: 42, 11101: 3, 12175: 42, 174: 16}
    expected |= {3001: 2, 4035: 41, 5001: 2, 5002: 41, 9: 10, 48: 49, 8103: 10, 8203: 49}
    assert taught(expected) == list(expected.values())


def test_every_label_of_anatseg_is_itself():
    codes = [code for structure in STRUCTURES for code in structure.codes]
    assert taught(codes) == codes


def test_an_unknown_code_is_refused_by_number():
    with pytest.raises(DataError, match=r"map.nii: unknown codes \(99, 7001\)"):
        taught([2, 99, 7001, 2])
