import numpy as np
import pytest

from bidsapp.anatomy.cortex import NO_PARCEL
from bidsapp.labels import PARCELS
from bidsapp.surfaces.icosphere import icosphere
from bidsapp.surfaces.labelling import match_table, without_specks

SPHERE = icosphere(5)
X, _, Z = SPHERE.points.T
HALVES = np.where(Z < -0.8, NO_PARCEL, np.where(X < 0, 3, 7))


def test_a_speck_goes_to_its_surroundings_unless_it_is_all_of_its_parcel():
    speckled, expected = HALVES.copy(), HALVES.copy()
    speckled[X > 0.995], speckled[X < -0.995], speckled[Z < -0.995] = 3, NO_PARCEL, 7
    speckled[Z > 0.995] = expected[Z > 0.995] = 12
    assert (without_specks(speckled, SPHERE) == expected).all()


def test_each_parcel_gets_its_mean_with_no_step_at_its_border_and_none_where_there_is_none():
    means = np.full(len(PARCELS), np.nan)
    means[[3, 7]] = 2.0, 2.4
    parcels = np.where(Z > 0.9, 12, HALVES)
    thickness = match_table(np.full(len(X), 2.0, np.float32), parcels, means, SPHERE)
    assert [thickness[parcels == n].mean() for n in (3, 7)] == pytest.approx([2.0, 2.4], abs=1e-4)
    assert not thickness[np.isin(parcels, (12, NO_PARCEL))].any()
    start, end = thickness[SPHERE.edges]
    assert abs(start - end)[start * end > 0].max() < 0.1
