import numpy as np
import pytest
import torch

from bidsapp.imaging.grids.volume import Volume
from bidsapp.labels import STRUCTURES
from bidsapp.models.posterior import Posterior

ASKED = Volume(np.array([True, True, False])[:, None, None], np.eye(4))
POINTS = torch.tensor([[0.5, 0, 0], [2, 0, 0]])


def test_lesions_are_kept_apart_from_the_classes_and_the_side():
    values = torch.tensor([[0, 1, 0.5, 0, 1], [0.5, 0.5, 1, 0.25, 1]])
    posterior = Posterior.from_voxels(STRUCTURES[:1], ASKED, values)
    assert posterior.at(POINTS).tolist() == [[0.25, 0.75, 1], [1, 0, 0.5]]
    assert posterior.lesions_at(POINTS).tolist() == [[0.75, 0.125], [0, 0]]


@pytest.mark.parametrize(("columns", "right"), [(2, 0), (3, 1)])
def test_a_model_without_lesions_gives_none(columns, right):
    values = torch.tensor([[0.0, 1, 1]] * 2)[:, :columns]
    posterior = Posterior.from_voxels(STRUCTURES[:1], ASKED, values)
    assert posterior.at(POINTS)[0].tolist() == [0, 1, right]
    assert posterior.lesions is None
