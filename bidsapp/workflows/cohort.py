"""Running the scans' workflows together, and telling a listener how each of them fares."""

import gc
import hashlib
import logging
import shutil
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Protocol

import torch
from nipype import Node, Workflow, config
from nipype.pipeline.plugins.base import DistributedPluginBase

from bidsapp import __version__
from bidsapp.dataset.scans import Scan
from bidsapp.dataset.templates import Template
from bidsapp.errors import AnatsegError, OutputError
from bidsapp.execution.gpus import OWNER_GB, owning_gpus
from bidsapp.execution.logs import RunLog
from bidsapp.execution.plugin_file import read_plugin_file
from bidsapp.execution.plugins import LocalPlugin, count_workers, make_plugin
from bidsapp.files import locked
from bidsapp.interfaces.base import FULL_DISK_BYTES, known_failure
from bidsapp.interfaces.node import USUAL_GB, Resources, StepNode
from bidsapp.interfaces.stored import Store
from bidsapp.models.devices import CPU, bits_on
from bidsapp.outputs.names import ScanId
from bidsapp.settings import Settings
from bidsapp.workflows.pipeline import Context
from bidsapp.workflows.scan import init_scan_wf

MAX_THREADS = 8
# Nipype's scheduler slows with the square of a graph's size, so large cohorts go in batches.
SCANS_PER_GRAPH = 100
EXECUTION = {
    "poll_sleep_duration": 0.01,
    "remove_unnecessary_outputs": False,
    "create_report": False,
    "check_version": False,
    "stop_on_first_crash": False,
}
log = logging.getLogger("anatseg")


class Listener(Protocol):
    def notice(self, text: str) -> None: ...
    def step(self, scan: ScanId, name: str, done: int, total: int) -> None: ...
    def finished(self, scan: ScanId, edits: Sequence[Path]) -> None: ...
    def failed(self, scan: ScanId, error: AnatsegError) -> None: ...


def threads_per_step(settings: Settings, scans: int) -> int:
    """Scans side by side use cores better than threads do, as far as memory allows."""
    side_by_side = max(1, min(scans, int(settings.mem_gb / USUAL_GB)))
    default = min(MAX_THREADS, max(1, settings.nprocs // side_by_side))
    return min(settings.omp_nthreads or default, settings.nprocs)


def _may_overlap(settings: Settings, threads: int) -> bool:
    """Much of a step runs on one thread, so a second step can use the others meanwhile."""
    return threads > 1 and settings.mem_gb >= 2 * USUAL_GB * (settings.nprocs // threads)


def _name(scan: ScanId) -> str:
    """Nipype allows no plus sign in a name, and labels have no hyphen."""
    return str(scan).replace("+", "-")


class _Tracker:
    def __init__(
        self, locks: dict[ScanId, ExitStack], listener: Listener, clean: Path | None
    ) -> None:
        self.scans, self.locks = {_name(scan): scan for scan in locks}, locks
        self.listener, self.clean, self.has_failed = listener, clean, False
        self.totals: dict[str, int] = {}
        self.done = dict.fromkeys(self.scans, 0)
        self.ended: set[str] = set()
        self.started: dict[str, float] = {}

    def on_status(self, node: StepNode, status: str) -> None:
        if (name := node.scan) in self.ended:
            return
        if status == "start":
            self.started[node.fullname] = time.monotonic()
            self.listener.step(self.scans[name], node.name, self.done[name], self.totals[name])
        elif status == "end":
            if started := self.started.pop(node.fullname, None):
                log.info("%s: %s took %.2f s", name, node.name, time.monotonic() - started)
            self.done[name] += 1
            if node.name == "publish":
                published = Store().read(node.result.outputs.result)
                self.listener.finished(self.scans[name], published.edits)
                self.ended.add(name)
                self.locks[self.scans[name]].close()
                if self.clean:
                    shutil.rmtree(self.clean / name, ignore_errors=True)

    def on_failure(self, node: StepNode, traceback: str) -> None:
        name, self.has_failed = node.scan, True
        log.error("%s failed:\n%s", node.fullname, traceback)
        if name not in self.ended:
            self.ended.add(name)
            self.listener.failed(
                self.scans[name], known_failure(traceback) or _unknown(node, traceback)
            )


def _unknown(node: Node, traceback: str) -> AnatsegError:
    # On a full disk Nipype cannot store a step's error, and reports a missing result instead.
    full = shutil.disk_usage(node.base_dir).free < FULL_DISK_BYTES
    if full or "No space left on device" in traceback or "Disk quota exceeded" in traceback:
        return OutputError(f"cannot write {node.base_dir}: No space left on device")
    cause = (traceback.strip().splitlines() or ["no reason was given"])[-1].strip()
    return AnatsegError(f"{node.name} failed: {cause} (the traceback is in the logs folder)")


def _build(scans: Sequence[Scan], context: Context, root: Path, tracker: _Tracker) -> Workflow:
    workflow = Workflow(root.name, base_dir=str(root.parent))
    workflow.config["execution"] = {**EXECUTION, "crashdump_dir": str(root.parent)}
    for scan in scans:
        part = init_scan_wf(scan, context, _name(scan.id))
        tracker.totals[part.name] = len(part.gives)
        workflow.add_nodes([part])
    return workflow


def _root_name(settings: Settings) -> str:
    """Runs that share a work folder share results only if dataset, output and version are equal."""
    key = repr((__version__, settings.bids_dir.resolve(), settings.output_dir.resolve()))
    return f"anatseg_{hashlib.sha256(key.encode()).hexdigest()[:12]}"


def _claim(scans: Sequence[Scan], root: Path, listener: Listener) -> dict[ScanId, ExitStack]:
    """Lock the work folders of the next scans that are free. If none is, wait for the first."""
    locks: dict[ScanId, ExitStack] = {}

    def lock(scan: ScanId, wait: bool) -> None:
        (held := ExitStack()).enter_context(locked(root / f"{_name(scan)}.lock", wait))
        locks[scan] = held

    for scan in scans:
        if len(locks) < SCANS_PER_GRAPH:
            with suppress(BlockingIOError):
                lock(scan.id, wait=False)
    if not locks:
        listener.notice(f"{scans[0].id}: waiting for another job, which has it in this work folder")
        lock(scans[0].id, wait=True)
    return locks


def _run(workflow: Workflow, plugin: DistributedPluginBase, tracker: _Tracker) -> None:
    try:
        workflow.run(plugin=plugin)
    except Exception:
        # Nipype ends by raising the first failure again, after all the others have finished.
        if len(tracker.ended) < len(tracker.scans) or not tracker.has_failed:
            raise
    finally:
        if isinstance(plugin, LocalPlugin):
            plugin.stop()
        for lock in tracker.locks.values():
            lock.close()


def run_scans(
    scans: Sequence[Scan],
    settings: Settings,
    templates: list[Template],
    work_dir: Path,
    listener: Listener,
    run_log: RunLog,
) -> None:
    # The parent must start no threads of its own: they would deadlock the workers that it forks.
    torch.set_num_threads(1)
    # Nipype collects garbage at every poll: without this, it would keep a core busy with imports.
    gc.freeze()
    config.update_config({"execution": EXECUTION})
    choice, threads = read_plugin_file(settings.use_plugin), threads_per_step(settings, len(scans))
    root = work_dir / _root_name(settings)
    # A GPU is of use only with a worker to feed it. A scheduler's job chooses its own device.
    feeders = int(settings.mem_gb / (OWNER_GB + USUAL_GB))
    feeders = max(min(feeders, count_workers(settings, choice, threads)), 1)
    with owning_gpus("cpu" if choice.scheduler else settings.device, feeders, run_log) as owners:
        for notice in owners.notices:
            listener.notice(notice)
        device = settings.device if choice.scheduler or owners.lines else "cpu"
        if device == "cpu" and not choice.scheduler:
            bits_on(CPU, settings.precision)  # one refusal, and not one for each scan
        overlaps = not choice.scheduler and _may_overlap(settings, threads)
        resources = Resources(device, threads, overlaps, gpu_request=choice.request_for(device))
        context = Context(settings, resources, templates, work_dir / "templates")
        while scans:
            locks = _claim(scans, root, listener)
            tracker = _Tracker(locks, listener, None if settings.work_dir else root)
            workflow = _build([scan for scan in scans if scan.id in locks], context, root, tracker)
            scans = [scan for scan in scans if scan.id not in locks]
            if settings.use_plugin:
                workflow.config["execution"] |= {
                    "poll_sleep_duration": 2,
                    "job_finished_timeout": 60,
                }
            plugin = make_plugin(
                settings, choice, resources, owners, run_log, tracker.on_status, tracker.on_failure
            )
            _run(workflow, plugin, tracker)
