"""Nipype's schedulers, made to report failures to us and to notice a worker's death."""

import multiprocessing
import os
import re
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml
from nipype import Node
from nipype.pipeline import plugins
from nipype.pipeline.plugins.base import DistributedPluginBase

from bidsapp.errors import AnatsegError, DataError, UsageError
from bidsapp.settings import Settings
from bidsapp.text import read_text

OnFailure = Callable[[Node, str], None]
KILLED = "a worker was killed, most likely for memory: allow the job more, or lower --nprocs"
NOT_ACCEPTED = "the scheduler accepted no job: submit one by hand with these arguments to see why"


def _follow_parent(parent: int) -> None:
    """A worker leaves signals to its parent, and ends with it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _signals_deferred() -> Iterator[None]:
    """Python discards an interrupt that is raised during a fork."""
    received: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM)
    handlers = [signal.signal(n, lambda number, _: received.append(number)) for n in numbers]
    try:
        yield
    finally:
        for number, handler in zip(numbers, handlers, strict=True):
            signal.signal(number, handler)
        for caught in received:
            signal.raise_signal(caught)


class LocalPlugin(plugins.MultiProcPlugin):
    """MultiProc, finishing one scan before it starts the next, so that few are on disk at once."""

    def __init__(self, plugin_args: dict[str, Any]) -> None:
        super().__init__(plugin_args)
        self.broken = False
        self.pool = ProcessPoolExecutor(
            plugin_args["workers"],
            multiprocessing.get_context(plugin_args["mp_context"]),
            initializer=_follow_parent,
            initargs=(os.getpid(),),
        )
        with _signals_deferred():
            self.pool.submit(int)  # the first job forks the workers

    def _async_callback(self, args: Future[Any]) -> None:
        if args.cancelled() or isinstance(args.exception(), BrokenProcessPool):
            self.broken = True
        elif error := args.exception():
            task = next(number for number, future in list(self._task_obj.items()) if future is args)
            self._taskresult[task] = {"result": None, "traceback": [repr(error)], "taskid": task}
        else:
            super()._async_callback(args)

    def _send_procs_to_workers(self, updatehash: bool = False, graph: Any = None) -> None:
        if self.broken:
            raise AnatsegError(KILLED)
        try:
            super()._send_procs_to_workers(updatehash, graph)
        except BrokenProcessPool as error:
            raise AnatsegError(KILLED) from error

    def _sort_jobs(self, jobids: Any, scheduler: str = "") -> list[int]:
        ordered = sorted(jobids, key=lambda job: self.procs[job].scan)
        return ordered[: 4 * self.processors + 8]

    def stop(self) -> None:
        for worker in multiprocessing.active_children():
            worker.kill()
        self.pool.shutdown(cancel_futures=True)


def read_plugin_file(path: Path) -> tuple[type[DistributedPluginBase], dict[str, Any]]:
    """NiPreps' YAML, with the keys `plugin` and `plugin_args`."""
    try:
        content = yaml.safe_load(read_text(path))
        name, arguments = content["plugin"], dict(content.get("plugin_args") or {})
    except DataError as error:
        raise UsageError(str(error)) from error
    except (yaml.YAMLError, KeyError, TypeError, ValueError) as error:
        raise UsageError(f"{path}: not YAML with the keys plugin and plugin_args") from error
    if name in ("Linear", "MultiProc", "LegacyMultiProc"):
        return LocalPlugin, {"n_procs": 1} if name == "Linear" else arguments
    plugin = getattr(plugins, f"{name}Plugin", None)
    if not (isinstance(plugin, type) and issubclass(plugin, DistributedPluginBase)):
        raise UsageError(f"{path}: {name!r} is not a Nipype plugin that waits for its jobs")
    return plugin, arguments


def check_plugin(path: Path, work_dir: Path | None) -> None:
    if read_plugin_file(path)[0] is LocalPlugin:
        return
    if work_dir is None:
        raise UsageError("--use-plugin needs --work-dir, in a folder that all nodes can reach")
    # Nipype writes this path into its batch scripts without quoting it.
    if not re.fullmatch(r"[\w/.+@-]+", str(work_dir), re.ASCII):
        raise UsageError(f"{work_dir}: with --use-plugin, use only letters, digits and /._-+@ here")


def make_plugin(
    settings: Settings,
    device: str,
    threads: int,
    on_status: Callable[[Node, str], None],
    on_failure: OnFailure,
) -> DistributedPluginBase:
    base, given = (
        read_plugin_file(settings.plugin_file) if settings.plugin_file else (LocalPlugin, {})
    )
    arguments = {"status_callback": on_status, **given}
    if base is LocalPlugin:
        arguments = {"n_procs": settings.nprocs, "memory_gb": settings.mem_gb, **arguments}
        arguments |= {
            "workers": max(arguments["n_procs"] // threads, 1),
            "n_gpu_procs": 1,
            "raise_insufficient": False,
            # Forked workers start with torch already imported; a GPU's driver does not survive it.
            "mp_context": "fork" if sys.platform == "linux" and device == "cpu" else "spawn",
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
                raise AnatsegError(f"{settings.plugin_file}: {NOT_ACCEPTED}") from error

    return Reporting(plugin_args=arguments)
