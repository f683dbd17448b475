import multiprocessing
import threading
import time

import pytest
import torch

from bidsapp.threads import allowed_threads, in_parts, side_by_side, torch_threads


@pytest.mark.parametrize(("allowed", "each"), [(1, 1), (2, 1), (5, 2)])
def test_the_parts_share_the_threads_and_give_them_back(allowed, each):
    together = threading.Barrier(min(allowed, 2), timeout=30)

    def work(item):
        together.wait()
        return item, allowed_threads(), torch.is_grad_enabled()

    with torch_threads(allowed):
        assert side_by_side(work, "ab") == [("a", each, False), ("b", each, False)]
        assert torch.get_num_threads() == allowed


def nested():
    return side_by_side(lambda count: in_parts(lambda part: part, count, 4), [0, 9])


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("allowed", [1, 4])
def test_parts_may_have_parts_also_after_a_fork(allowed):
    expected = [[], [slice(0, 4), slice(4, 8), slice(8, 9)]]
    with torch_threads(allowed):
        assert nested() == expected
        with multiprocessing.get_context("fork").Pool(1) as pool:
            assert pool.apply_async(nested).get(60) == expected


def test_an_error_is_raised_once_no_part_is_at_work():
    together, ended = threading.Barrier(2, timeout=30), []

    def work(item):
        together.wait()
        time.sleep(item)
        ended.append(1 / item)

    with torch_threads(2), pytest.raises(ZeroDivisionError):
        side_by_side(work, [0, 0.1])
    assert ended == [10]
