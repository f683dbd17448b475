"""Work that is done ahead, in forked processes: preparing heads, and drawing batches.

A fork shares the heads that its parent holds, which are gigabytes. It must not use the GPU.
"""

import gc
import multiprocessing
import os
import pickle
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack
from tempfile import TemporaryFile
from typing import Any

import torch

from bidsapp.errors import AnatsegError
from bidsapp.execution.workers import signals_deferred, start_worker
from bidsapp.threads import Item, Outcome, torch_threads

AHEAD_FOR_EACH = 2
KILLED = "a worker was killed, most likely for memory: allow the job more, or lower --workers"
_work: Callable[[int], Any]


def _start(parent: int, work: Callable[[int], Any]) -> None:
    global _work
    _work = work
    gc.freeze()  # the parent's garbage may hold the GPU's tensors
    torch.set_num_threads(1)  # its other threads were not forked, and would be waited for
    start_worker(parent, None)


def _do(number: int, slot: int) -> None:
    with open(slot, "wb", closefd=False) as file:
        file.seek(0)
        pickle.dump(_work(number), file, pickle.HIGHEST_PROTOCOL)


def _collect(slot: int) -> Any:
    with open(slot, "rb", closefd=False) as file:
        file.seek(0)
        return pickle.load(file)


def _forked(work: Callable[[int], Outcome], count: int, workers: int) -> Generator[Outcome]:
    """Outcomes come back in nameless files, one for each that is under way.

    A pipe takes three times as long, torch's way needs /dev/shm, of which Docker gives 64 MB,
    and conda's Python has no `memfd_create`.
    """
    with ExitStack() as stack:
        ahead = min(AHEAD_FOR_EACH * workers, count)
        slots = [stack.enter_context(TemporaryFile()).fileno() for _ in range(ahead)]
        others, context = (
            set(multiprocessing.active_children()),
            multiprocessing.get_context("fork"),
        )
        pool = ProcessPoolExecutor(workers, context, _start, (os.getpid(), work))
        stack.callback(pool.shutdown, cancel_futures=True)
        with signals_deferred():
            pending = deque(pool.submit(_do, *job) for job in enumerate(slots))
            for worker in set(multiprocessing.active_children()) - others:
                stack.callback(worker.kill)
        for number in range(count):
            pending.popleft().result()
            outcome = _collect(slot := slots[number % len(slots)])
            if (later := number + len(slots)) < count:
                pending.append(pool.submit(_do, later, slot))
            yield outcome


def in_workers(
    work: Callable[[Item], Outcome], items: Sequence[Item], workers: int
) -> Generator[Outcome]:
    """The outcomes in order. Closing the generator ends the workers; with none, this process works.

    Each item gets one thread, so that its rounding is the same whatever their number.
    """
    if workers and len(items) > 1:
        try:
            yield from _forked(lambda n: work(items[n]), len(items), min(workers, len(items)))
        except BrokenProcessPool as error:
            raise AnatsegError(KILLED) from error
        return
    for item in items:
        with torch_threads(1):
            outcome = work(item)
        yield outcome
