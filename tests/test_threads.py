import multiprocessing
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch

from bidsapp.threads import allowed_threads, in_parts, on_a_core, side_by_side, torch_threads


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


def test_steps_that_share_cores_never_work_on_more_and_one_alone_gets_them_all(monkeypatch):
    monkeypatch.setattr("bidsapp.threads._cores", cores := multiprocessing.Semaphore(2))
    working, seen, together = set(), [], threading.Barrier(2, timeout=30)

    def work(_):
        working.add(threading.get_ident())
        time.sleep(0.005)
        seen.append(len(working))
        working.remove(threading.get_ident())

    def step(part):
        with on_a_core(), torch_threads(2):
            work(None)
            side_by_side(part, range(8))
            work(None)

    with ThreadPoolExecutor(3) as steps:
        list(steps.map(step, [work] * 3))
    assert (len(seen), max(seen)) == (30, 2)
    step(lambda _: together.wait())
    with pytest.raises(ZeroDivisionError):
        step(lambda number: 1 / number)
    assert [cores.acquire(False) for _ in range(3)] == [True, True, False]
