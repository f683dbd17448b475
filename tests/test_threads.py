import threading

import pytest
import torch

from bidsapp.threads import side_by_side


@pytest.mark.parametrize(("allowed", "each"), [(1, 1), (2, 1), (5, 2)])
def test_the_parts_share_the_threads_and_give_them_back(allowed, each):
    before, together = torch.get_num_threads(), threading.Barrier(min(allowed, 2), timeout=30)

    def work(item):
        together.wait()
        return item, torch.get_num_threads()

    torch.set_num_threads(allowed)
    try:
        assert side_by_side(work, "ab") == [("a", each), ("b", each)]
        assert torch.get_num_threads() == allowed
    finally:
        torch.set_num_threads(before)
