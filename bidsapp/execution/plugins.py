"""Nipype's schedulers, made to report failures to us and to notice a worker's death."""

import multiprocessing
import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.synchronize import Semaphore
from typing import Any

from nipype import Node
from nipype.pipeline import plugins
from nipype.pipeline.plugins.base import DistributedPluginBase

from bidsapp.errors import AnatsegError
from bidsapp.execution.gpus import OWNER_GB, GpuLines, OwnedDevice, Owners
from bidsapp.execution.logs import RunLog
from bidsapp.execution.plugin_file import PluginChoice
from bidsapp.execution.workers import signals_deferred, start_worker
from bidsapp.interfaces.node import USUAL_GB, Resources, RunStep
from bidsapp.settings import Settings
from bidsapp.threads import share_cores

OnFailure = Callable[[Node, str], None]
LONGEST_WAIT_S = 0.5
KILLED = "a worker was killed, most likely for memory: allow the job more, or lower --nprocs"
NOT_ACCEPTED = "the scheduler accepted no job: submit one by hand with these arguments to see why"


def _start_cpu_worker(
    parent: int, log: RunLog | None, lines: GpuLines | None, cores: Semaphore | None
) -> None:
    start_worker(parent, log)
    share_cores(cores)
    # Autograd would open a context on any card that it sees.
    os.environ["CUDA_VISIBLE_DEVICES"] = ""
    if lines:
        RunStep.open_device = lambda _: OwnedDevice(lines)


class LocalPlugin(plugins.MultiProcPlugin):
    """MultiProc, finishing one scan before it starts the next, so that few are on disk at once."""

    def __init__(self, plugin_args: dict[str, Any]) -> None:
        super().__init__(plugin_args)
        self.broken, self.answered = False, threading.Event()
        self.owners: Owners = plugin_args.get("owners", Owners())
        context = multiprocessing.get_context(plugin_args["mp_context"])
        cores = context.Semaphore(self.processors) if plugin_args.get("overlaps") else None
        self.pool = ProcessPoolExecutor(
            plugin_args["workers"],
            context,
            initializer=_start_cpu_worker,
            initargs=(os.getpid(), plugin_args.get("log"), self.owners.lines, cores),
        )
        with signals_deferred():
            for _ in range(plugin_args["workers"]):  # a job starts a worker if none is idle
                self.pool.submit(int)

    def _async_callback(self, args: Future[Any]) -> None:
        if args.cancelled() or isinstance(args.exception(), BrokenProcessPool):
            self.broken = True
        elif error := args.exception():
            task = next(number for number, future in list(self._task_obj.items()) if future is args)
            self._taskresult[task] = {"result": None, "traceback": [repr(error)], "taskid": task}
        else:
            super()._async_callback(args)
        self.answered.set()

    def _send_procs_to_workers(self, updatehash: bool = False, graph: Any = None) -> None:
        self.owners.check()
        if self.broken:
            raise AnatsegError(KILLED)
        started = self.proc_done.sum()
        try:
            super()._send_procs_to_workers(updatehash, graph)
        except BrokenProcessPool as error:
            raise AnatsegError(KILLED) from error
        # Nipype would look again and again, and take a tenth of a core for it.
        if self.pending_tasks and self.proc_done.sum() == started:
            self.answered.wait(LONGEST_WAIT_S)
            self.answered.clear()

    def _sort_jobs(self, jobids: Any, scheduler: str = "") -> list[int]:
        ordered = sorted(jobids, key=lambda job: self.procs[job].scan)
        return ordered[: 4 * self.processors + 8]

    def stop(self) -> None:
        for worker in multiprocessing.active_children():
            if worker not in self.owners.processes:
                worker.kill()
        self.pool.shutdown(cancel_futures=True)


def count_workers(settings: Settings, choice: PluginChoice, threads: int) -> int:
    return max(int(choice.arguments.get("n_procs", settings.nprocs)) // threads, 1)


def make_plugin(
    settings: Settings,
    choice: PluginChoice,
    resources: Resources,
    owners: Owners,
    log: RunLog | None,
    on_status: Callable[[Node, str], None],
    on_failure: OnFailure,
) -> DistributedPluginBase:
    base = choice.scheduler or LocalPlugin
    arguments = {"status_callback": on_status, **choice.arguments}
    if base is LocalPlugin:
        arguments = {"n_procs": settings.nprocs, "memory_gb": settings.mem_gb, **arguments}
        # Forked workers start with torch already imported; a GPU's driver does not survive it.
        can_fork = sys.platform == "linux" and not owners.processes
        forks = can_fork and arguments.get("mp_context") != "spawn"
        if owners.processes:
            left = arguments["memory_gb"] - OWNER_GB * len(owners.processes)
            arguments["memory_gb"] = max(left, min(USUAL_GB, arguments["memory_gb"]))
        arguments |= {
            "workers": count_workers(settings, choice, resources.cores),
            "overlaps": resources.overlaps,
            # The owners take their jobs in turn, so a step need not wait for a slot.
            "n_gpu_procs": arguments["n_procs"],
            "raise_insufficient": False,
            "mp_context": "fork" if forks else "spawn",
            "owners": owners,
            "log": log,
        }
    else:  # Nipype names its jobs after this, which a clean environment lacks
        os.environ.setdefault("LOGNAME", "anatseg")

    class Reporting(base):  # type: ignore[valid-type,misc]
        def _report_crash(self, node: Node, result: dict[str, Any]) -> str:
            on_failure(node, "".join(result["traceback"]))
            return "the log"

        def _submit_job(self, node: Node, updatehash: bool = False) -> int:
            try:
                return int(super()._submit_job(node, updatehash))
            # Nipype drops what the scheduler said, and then fails to find a job's number in it.
            except (RuntimeError, IndexError, AttributeError) as error:
                if base is LocalPlugin:
                    raise
                raise AnatsegError(f"{settings.use_plugin}: {NOT_ACCEPTED}") from error

    return Reporting(plugin_args=arguments)
