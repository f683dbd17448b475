import numpy as np
import pytest
import torch

from bidsapp.anatomy.lesions import outline_lesions
from bidsapp.anatomy.plaques import fill_plaques, plaques_in
from bidsapp.anatomy.segmentation import label_voxels
from bidsapp.imaging.grids.volume import Volume
from bidsapp.labels import STRUCTURES
from bidsapp.models.posterior import Posterior
from tests.heads import ball

EVERYWHERE = Volume(np.ones((64, 40, 40), bool), np.eye(4))
X = np.indices(EVERYWHERE.data.shape)[0]


def posterior(other=0.0, lesions=True):
    """A ventricle, white matter from 6 to 50 mm, then cortex."""
    columns = [0 * X, (X >= 6) & (X < 50), X >= 50, X < 6, *[0 * X, other + 0 * X] * lesions, 0 * X]
    values = torch.tensor(np.stack(columns, -1), dtype=torch.float32).flatten(0, 2)
    return Posterior.from_voxels(STRUCTURES[:3], EVERYWHERE, values)


def balls(*each):
    masks = [ball(EVERYWHERE, (x, 20, 20), radius).data for x, radius in each]
    return EVERYWHERE.like(np.any(masks, axis=0))


@pytest.mark.parametrize(
    ("pieces", "plaques"),
    [
        ([(8, 6), (30, 4)], [(8, 6), (30, 4)]),
        ([(30, 8), (51, 3)], [(30, 8), (51, 3)]),
        ([(20, 5), (54, 9)], [(20, 5)]),
        ([(28, 17)], []),
        ([(51, 3)], []),
    ],
    ids=["at the ventricle", "at the cortex", "beside an infarct", "a mass", "a small infarct"],
)
def test_which_pieces_are_plaques(pieces, plaques):
    found = plaques_in(balls(*pieces), posterior())
    if plaques:
        np.testing.assert_array_equal(found.data, balls(*plaques).data)
    else:
        assert found is None


def test_none_where_the_network_sees_another_lesion_or_knows_none():
    assert plaques_in(balls((30, 6)), posterior(other=0.9)) is None
    assert plaques_in(balls((30, 6)), posterior(lesions=False)) is None


def test_plaques_become_white_matter_and_count_in_the_load():
    plaques, before = balls((8, 6), (49, 3)), posterior()
    after = fill_plaques(before, plaques)
    old, new = (label_voxels(one, EVERYWHERE) for one in (before, after))
    assert set(old.structures.data[plaques.data]) == {2, 3, 4}
    np.testing.assert_array_equal(
        new.structures.data, np.where(plaques.data, 2, old.structures.data)
    )
    outlines = outline_lesions(after, new, plaques)
    np.testing.assert_array_equal(outlines.white_matter.data, plaques.data)
