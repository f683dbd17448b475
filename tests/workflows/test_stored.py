"""A step's result in the work folder."""

from dataclasses import dataclass

import numpy as np
import pytest
import torch

from bidsapp.interfaces.stored import Store
from bidsapp.results import StepResult


@dataclass(frozen=True)
class Arrays(StepResult):
    image: np.ndarray
    table: torch.Tensor


@pytest.fixture
def stored(tmp_path):
    image = np.asfortranarray(np.arange(40**3, dtype=np.int32).reshape(40, 40, 40) // 100)
    store = Store()
    stored = store.write(Arrays(image, torch.eye(300)), tmp_path)
    store.compress()
    return stored


def test_a_compressed_result_is_small_whole_and_read_as_it_was(stored, tmp_path):
    for _ in range(2):
        assert [path.suffix for path in tmp_path.glob("array-*")] == [".gz", ".gz"]
        assert sum(path.stat().st_size for path in tmp_path.iterdir()) < 60_000
        assert stored.is_whole()
        found = (store := Store()).read(stored)
        assert (found.image[1, 2, 3], found.image.sum()) == (16, 20_448_000)
        assert torch.equal(found.table, torch.eye(300))
        store.compress()


@pytest.mark.parametrize("kept", [None, 0, 2, -1, -100])
def test_a_compressed_array_that_is_purged_or_cut_short_is_noticed(stored, tmp_path, kept):
    path = next(tmp_path.glob("*.gz"))
    path.unlink() if kept is None else path.write_bytes(path.read_bytes()[:kept])
    assert not stored.is_whole()
