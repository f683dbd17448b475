"""Sharing a step's threads among parts of its work."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import torch

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def side_by_side(work: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
    """For work in NumPy and SciPy, which use one thread. No more run than torch is allowed."""
    threads = torch.get_num_threads()
    workers = min(threads, len(items))
    if workers < 2:
        return [*map(work, items)]
    torch.set_num_threads(threads // workers)
    try:
        with ThreadPoolExecutor(workers) as pool:
            return [*pool.map(work, items)]
    finally:
        torch.set_num_threads(threads)
