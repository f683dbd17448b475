"""Sharing a step's threads among parts of its work.

Torch's own threads meet after every operation. For a run of small ones, and for NumPy and SciPy,
which use one thread, it is quicker to give each thread a part of its own.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import TypeVar, cast

import torch

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
_own = threading.local()


@contextmanager
def torch_threads(count: int) -> Iterator[None]:
    if (before := torch.get_num_threads()) == count:  # setting it empties oneDNN's cache
        yield
        return
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def _pool(workers: int, threads: int) -> ThreadPoolExecutor:
    """Kept by the calling thread, as setting torch's count takes milliseconds. No fork has it."""
    pools, key = vars(_own), f"{os.getpid()} {workers} {threads}"
    if key not in pools:
        pool, started = ThreadPoolExecutor(workers), threading.Barrier(workers)

        def start(_: int) -> None:
            torch.get_num_threads()  # a thread's first use of torch would undo the next line
            torch.set_num_threads(threads // workers)
            torch.set_flush_denormal(False)  # inherited from training, it crashes SciPy's KDTree
            started.wait()

        try:
            list(pool.map(start, range(workers)))
        finally:
            started.abort()
            torch.set_num_threads(threads)  # the last count is also that of every new thread
        pools[key] = pool
    return pools[key]


def side_by_side(work: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
    """No more run at once than torch is allowed threads. Gradients are not recorded."""
    threads, untracked = torch.get_num_threads(), torch.no_grad()(work)
    if (workers := min(threads, len(items))) < 2:
        return [*map(untracked, items)]
    pool = _pool(workers, threads)
    futures = [pool.submit(untracked, item) for item in items]
    try:
        return [future.result() for future in futures]
    finally:
        wait([future for future in futures if not future.cancel()])


def both(first: Callable[[], Item], second: Callable[[], Outcome]) -> tuple[Item, Outcome]:
    """Two unlike pieces of work, side by side."""
    return cast(tuple[Item, Outcome], tuple(side_by_side(lambda work: work(), [first, second])))


def in_parts(work: Callable[[slice], Outcome], count: int, size: int) -> list[Outcome]:
    """Side by side, over `count` things in runs of `size`, whatever the number of threads."""
    return side_by_side(work, [slice(at, min(at + size, count)) for at in range(0, count, size)])
