"""Sharing a step's threads among parts of its work.

Torch splits a sum among its own threads, so their number changes the last digits, and a
registration makes visible differences of those. A step therefore leaves torch one thread, and its
work is dealt out in parts whose sizes do not depend on the number of threads.

Steps that run at once may share the run's cores. A thread then works only while it holds one, so
a step gets the cores that the others leave idle.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from multiprocessing.synchronize import Semaphore
from typing import TypeVar, cast

import torch

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
_own = threading.local()
_cores: Semaphore | None = None


def share_cores(cores: Semaphore | None) -> None:
    """In a worker, before its first step."""
    global _cores
    _cores = cores


@contextmanager
def on_a_core(held: bool = True) -> Iterator[None]:
    """Hold one of the shared cores for a while, or else give it up."""
    if _cores is None or held == getattr(_own, "holds_core", False):
        yield
        return
    _cores.acquire() if held else _cores.release()
    _own.holds_core = held
    try:
        yield
    finally:
        _cores.release() if held else _cores.acquire()
        _own.holds_core = not held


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


def allowed_threads() -> int:
    return int(getattr(_own, "allowed", 0) or torch.get_num_threads())


@contextmanager
def reproducible() -> Iterator[None]:
    """Within it, torch's threads serve only the functions below, and change no result."""
    before, _own.allowed = getattr(_own, "allowed", 0), allowed_threads()
    try:
        with torch_threads(1):
            yield
    finally:
        _own.allowed = before


def _pool(workers: int, threads: int) -> ThreadPoolExecutor:
    """Kept by the calling thread, as setting torch's count takes milliseconds. No fork has it."""
    pools, key = vars(_own), f"{os.getpid()} {workers} {threads}"
    if key not in pools:
        pool, started = ThreadPoolExecutor(workers), threading.Barrier(workers)
        before = torch.get_num_threads()

        def start(_: int) -> None:
            torch.get_num_threads()  # a thread's first use of torch would undo the next line
            torch.set_num_threads(1)
            _own.allowed = threads // workers
            torch.set_flush_denormal(False)  # inherited from training, it crashes SciPy's KDTree
            started.wait()

        try:
            list(pool.map(start, range(workers)))
        finally:
            started.abort()
            torch.set_num_threads(before)  # the last count is also that of every new thread
        pools[key] = pool
    return pools[key]


def side_by_side(work: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
    """No more run at once than threads are allowed. Gradients are not recorded."""
    threads, is_cast = allowed_threads(), torch.is_autocast_enabled("cpu")

    def untracked(item: Item) -> Outcome:
        # Each thread has its own of all three.
        with on_a_core(), torch.no_grad(), torch.autocast("cpu", enabled=is_cast):
            return work(item)

    if (workers := min(threads, len(items))) < 2:
        return [*map(untracked, items)]
    pool = _pool(workers, threads)
    with on_a_core(held=False):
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
