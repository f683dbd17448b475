"""One process owns each GPU and keeps its models there. The CPU workers send it their tensors."""

import io
import logging
import multiprocessing
import os
import pickle
import resource
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from multiprocessing.queues import SimpleQueue
from pathlib import Path
from typing import Any

import torch

from bidsapp.errors import AnatsegError
from bidsapp.execution.logs import RunLog
from bidsapp.execution.workers import signals_deferred, start_worker
from bidsapp.models import gpu_check
from bidsapp.models.devices import Device, Outcome, exact_products, is_out_of_memory
from bidsapp.models.file import Model, load_model

# An allowance, not a measurement: the host's memory for torch, CUDA's libraries and one job.
OWNER_GB = 2.0
DIED = "the worker that owns a GPU has died, most likely for the host's memory: allow the job more"
_kept_model = cache(load_model)


class _JobWriter(pickle.Pickler):
    """Not multiprocessing's: that puts tensors into /dev/shm, of which Docker gives 64 MB."""

    def persistent_id(self, value: Any) -> str | None:
        return str(value.path) if isinstance(value, Model) and value.path else None


class _JobReader(pickle.Unpickler):
    def persistent_load(self, path: str) -> Model:
        return _kept_model(Path(path))


@torch.no_grad()
@exact_products()
def _answer(job: bytes, gpu: torch.device) -> Any:
    """The outcome, or an error to raise."""
    try:
        work, arguments, options = _JobReader(io.BytesIO(job)).load()
        return work(*arguments, device=gpu, **options)
    except Exception as error:
        if isinstance(error, RuntimeError) and is_out_of_memory(error):
            logging.getLogger("anatseg").warning("%s: %s", gpu, error)
            return torch.OutOfMemoryError()
        logging.getLogger("anatseg").error("%s: %s", gpu, traceback.format_exc())
        cause = str(error).strip().partition("\n")[0] or type(error).__name__
        return AnatsegError(f"{gpu} failed: {cause} (the traceback is in the logs folder)")


def _peaks(gpu: torch.device) -> str:
    """For sizing a job. torch keeps what it has taken of a card, so that is read afterwards."""
    own = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    line = f"The owner of {gpu} has used {own / 1e9:.1f} GB of the host's memory"
    if gpu.type != "cuda":
        return line
    free, total = torch.cuda.mem_get_info(gpu)
    return f"{line}, and {(total - free) / 1e9:.1f} GB of the card's are in use"


def _own(gpu: torch.device, line: Connection, parent: int, log: RunLog | None) -> None:
    start_worker(parent, log)
    with suppress(EOFError, ConnectionError):  # the run has ended
        line.send(fault := gpu_check.fault_of(gpu))
        if fault:
            return
        if gpu.type == "cuda":
            torch.cuda.set_device(gpu)
        logging.getLogger("anatseg").info("Process %d owns %s", os.getpid(), gpu)
        while True:
            outcome = _answer(line.recv_bytes(), gpu)
            if not isinstance(outcome, Exception):  # a card that has failed may not be asked
                logging.getLogger("anatseg").info(_peaks(gpu))
            line.send_bytes(pickle.dumps(outcome, pickle.HIGHEST_PROTOCOL))
            del outcome


@dataclass(frozen=True)
class GpuLines:
    """How a CPU worker reaches the owners."""

    gpus: Sequence[torch.device]
    lines: Sequence[Connection]
    #: The numbers of the idle ones. Whoever has taken a number has its line to itself.
    idle: "SimpleQueue[int]"

    def ask(self, job: Any) -> Any:
        _JobWriter(message := io.BytesIO(), pickle.HIGHEST_PROTOCOL).dump(job)
        number = self.idle.get()
        try:
            self.lines[number].send_bytes(message.getbuffer())
            answer = self.lines[number].recv_bytes()
        except (EOFError, OSError) as error:
            raise AnatsegError(DIED) from error
        finally:
            self.idle.put(number)
        if isinstance(outcome := pickle.loads(answer), Exception):
            raise outcome
        return outcome


class OwnedDevice(Device):
    """Whichever GPU is idle."""

    def __init__(self, lines: GpuLines) -> None:
        super().__init__(lines.gpus[0])
        self.lines = lines

    def _on_gpu(self, work: Callable[..., Outcome], *arguments: Any, **options: Any) -> Outcome:
        return self.lines.ask((work, arguments, options))


@dataclass(frozen=True)
class Owners:
    """The GPU processes of one run; none if it has only the CPU."""

    processes: Sequence[BaseProcess] = ()
    lines: GpuLines | None = None
    #: On the GPUs that cannot be used, a line each.
    notices: list[str] = field(default_factory=list)

    def check(self) -> None:
        if not all(process.is_alive() for process in self.processes):
            raise AnatsegError(DIED)


def _trial_of(gpu: torch.device, line: Connection) -> str | None:
    try:
        return line.recv()
    except EOFError:
        return f"PyTorch {torch.__version__} cannot use {gpu}: its first kernel crashed"


@contextmanager
def owning_gpus(name: str, most: int, log: RunLog | None) -> Iterator[Owners]:
    """Owners for `most` of the GPUs that the name stands for. This process opens no context."""
    untried, context = gpu_check.gpus_named(name), multiprocessing.get_context("spawn")
    if not untried:
        yield Owners(notices=gpu_check.notices(name, [], any_works=False))
        return
    idle: SimpleQueue[int] = context.SimpleQueue()
    processes: dict[torch.device, BaseProcess] = {}
    lines: dict[torch.device, Connection] = {}
    faults: list[str] = []
    try:
        while batch := [gpu for gpu in untried if gpu not in processes][: most - len(lines)]:
            for gpu in batch:
                lines[gpu], theirs = context.Pipe()
                owner = context.Process(target=_own, args=(gpu, theirs, os.getpid(), log))
                with theirs, signals_deferred():
                    owner.start()
                    processes[gpu] = owner
            for gpu in batch:
                if fault := _trial_of(gpu, lines[gpu]):
                    faults.append(fault)
                    lines.pop(gpu).close()
        for number in range(len(lines)):
            idle.put(number)
        yield Owners(
            [processes[gpu] for gpu in lines],
            GpuLines([*lines], [*lines.values()], idle) if lines else None,
            gpu_check.notices(name, faults, any_works=bool(lines)),
        )
    finally:
        for process in processes.values():
            process.kill()
            process.join()
