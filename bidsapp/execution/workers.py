"""The life of a worker process, whether it is forked or spawned."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from bidsapp.execution.logs import RunLog


def start_worker(parent: int, log: RunLog | None) -> None:
    """A worker writes to the run's log, leaves signals to its parent, and ends with it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if log:
        log.attach()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def signals_deferred() -> Iterator[None]:
    """For starting workers. Python discards an interrupt that is raised during a fork.

    They also inherit the blocked Ctrl-C, which would end a spawned one's imports in a traceback.
    """
    received: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM)
    handlers = [signal.signal(n, lambda number, _: received.append(number)) for n in numbers]
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        for number, handler in zip(numbers, handlers, strict=True):
            signal.signal(number, handler)
        for caught in received:
            signal.raise_signal(caught)
