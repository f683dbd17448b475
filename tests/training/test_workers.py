import multiprocessing
import os
import signal
import sys
from contextlib import closing

import pytest
import torch

from bidsapp.errors import AnatsegError, UsageError
from bidsapp.training.allowance import count_workers
from bidsapp.training.workers import in_workers

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="workers are forked")


@pytest.mark.parametrize("workers", [0, 1, 3])
def test_outcomes_of_any_size_come_whole_and_in_order_from_one_thread(workers):
    sizes = [10**6, 3, 0, 10**5, 7, 1, 10**4, 2]

    def work(size):
        return torch.arange(size), torch.get_num_threads(), os.getpid()

    values, threads, processes = zip(*in_workers(work, sizes, workers), strict=True)
    torch.testing.assert_close(values, [torch.arange(size) for size in sizes])
    assert set(threads) == {1}
    assert (os.getpid() in processes) == (workers == 0)


def test_workers_work_side_by_side():
    meeting = multiprocessing.get_context("fork").Barrier(2, timeout=20)
    assert sorted(in_workers(lambda _: meeting.wait(), range(2), 2)) == [0, 1]


def test_an_error_comes_in_its_turn_with_its_kind_and_its_words():
    def work(number):
        if number == 2:
            raise UsageError("two.nii: unfit")
        return number

    outcomes = in_workers(work, range(9), 3)
    assert [next(outcomes), next(outcomes)] == [0, 1]
    with pytest.raises(UsageError, match=r"^two\.nii: unfit$"):
        next(outcomes)


def test_a_killed_worker_is_an_error_and_no_hang():
    with pytest.raises(AnatsegError, match="a worker was killed"):
        list(in_workers(lambda _: os.kill(os.getpid(), signal.SIGKILL), range(4), 2))


def test_closing_ends_busy_workers_and_frees_their_memory():
    before = set(multiprocessing.active_children()), len(os.listdir("/proc/self/fd"))
    with closing(in_workers(lambda n: signal.pause() if n else n, range(9), 2)) as outcomes:
        assert next(outcomes) == 0
    assert set(multiprocessing.active_children()) == before[0]
    assert len(os.listdir("/proc/self/fd")) <= before[1]


@pytest.mark.parametrize(
    ("asked", "cores", "memory_gb", "device", "expected"),
    [
        (None, 1, 64, "cuda", (0, 0)),
        (None, 2, 64, "cpu", (2, 1)),
        (None, 16, 128, "cuda", (16, 15)),
        (None, 16, 7, "cpu", (3, 6)),
        (0, 16, 128, "cuda", (0, 0)),
        (5, 1, 1, "cpu", (5, 5)),
    ],
)
def test_their_number_follows_the_cores_the_memory_and_the_device(
    asked, cores, memory_gb, device, expected
):
    assert count_workers(asked, cores, memory_gb, torch.device(device)) == expected
