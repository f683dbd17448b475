"""Running the scans' workflows together, and telling a listener how each of them fares."""

import gc
import hashlib
import logging
import shutil
import subprocess
import time
from collections.abc import Sequence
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
from bidsapp.files import write_bytes
from bidsapp.interfaces.base import FULL_DISK_BYTES, known_failure
from bidsapp.interfaces.step import USUAL_GB, Resources, StepNode
from bidsapp.outputs.names import ScanId
from bidsapp.settings import Settings
from bidsapp.workflows.scan import Context, init_scan_wf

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
    def finished(self, scan: ScanId) -> None: ...
    def failed(self, scan: ScanId, error: AnatsegError) -> None: ...


def threads_per_step(settings: Settings, scans: int) -> int:
    """Scans side by side use cores better than threads do, as far as memory allows."""
    side_by_side = max(1, min(scans, int(settings.mem_gb / USUAL_GB)))
    default = min(MAX_THREADS, max(1, settings.nprocs // side_by_side))
    return min(settings.omp_nthreads or default, settings.nprocs)


def _name(scan: ScanId) -> str:
    """Nipype allows no plus sign in a name, and labels have no hyphen."""
    return str(scan).replace("+", "-")


class _Tracker:
    def __init__(self, scans: Sequence[Scan], listener: Listener, clean: Path | None) -> None:
        self.scans = {_name(scan.id): scan.id for scan in scans}
        self.listener, self.clean = listener, clean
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
                self.ended.add(name)
                self.listener.finished(self.scans[name])
                if self.clean:
                    shutil.rmtree(self.clean / name, ignore_errors=True)

    def on_failure(self, node: StepNode, traceback: str) -> None:
        name = node.scan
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


def _build(scans: Sequence[Scan], context: Context, work_dir: Path, tracker: _Tracker) -> Workflow:
    workflow = Workflow(_root_name(context.settings), base_dir=str(work_dir))
    workflow.config["execution"] = {**EXECUTION, "crashdump_dir": str(work_dir)}
    if context.settings.plugin_file:
        workflow.config["execution"] |= {"poll_sleep_duration": 2, "job_finished_timeout": 60}
    for scan in scans:
        part = init_scan_wf(scan, context, _name(scan.id))
        tracker.totals[part.name] = len(part.gives)
        workflow.add_nodes([part])
    return workflow


def _root_name(settings: Settings) -> str:
    """Runs that share a work folder share results only if dataset, output and version are equal."""
    key = repr((__version__, settings.bids_dir.resolve(), settings.output_dir.resolve()))
    return f"anatseg_{hashlib.sha256(key.encode()).hexdigest()[:12]}"


def write_graph(scan: Scan, settings: Settings, templates: list[Template], work_dir: Path) -> Path:
    """One scan's workflow in Graphviz's language, and as SVG if Graphviz is installed."""
    workflow = init_scan_wf(scan, Context(settings, templates, Resources(), work_dir), "anatseg")
    graph = settings.output_dir / "logs" / "graph.dot"
    workflow.write_graph(str(graph), graph2use="colored", format="dot")
    if not shutil.which("dot"):
        return graph
    # Nipype would hand the path to a shell, and overlook a failure.
    drawn = subprocess.run(["dot", "-Tsvg"], input=graph.read_bytes(), capture_output=True)
    if drawn.returncode:
        raise AnatsegError(f"{graph}: Graphviz failed: {drawn.stderr.decode(errors='replace')}")
    return write_bytes(graph.with_suffix(".svg"), drawn.stdout)


def _run(workflow: Workflow, plugin: DistributedPluginBase, tracker: _Tracker) -> None:
    try:
        workflow.run(plugin=plugin)
    except Exception:
        # Nipype ends by raising the first failure again, after all the others have finished.
        if len(tracker.ended) < len(tracker.scans):
            raise
    finally:
        if isinstance(plugin, LocalPlugin):
            plugin.stop()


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
    choice, threads = read_plugin_file(settings.plugin_file), threads_per_step(settings, len(scans))
    temporary = None if settings.work_dir else work_dir / _root_name(settings)
    # A GPU is of use only with a worker to feed it. A scheduler's job chooses its own device.
    feeders = int(settings.mem_gb / (OWNER_GB + USUAL_GB))
    feeders = max(min(feeders, count_workers(settings, choice, threads)), 1)
    with owning_gpus("cpu" if choice.scheduler else settings.device, feeders, run_log) as owners:
        for notice in owners.notices:
            listener.notice(notice)
        device = settings.device if choice.scheduler or owners.lines else "cpu"
        resources = Resources(device, threads, gpu_request=choice.request_for(device))
        context = Context(settings, templates, resources, work_dir / "templates")
        for start in range(0, len(scans), SCANS_PER_GRAPH):
            batch = scans[start : start + SCANS_PER_GRAPH]
            tracker = _Tracker(batch, listener, temporary)
            workflow = _build(batch, context, work_dir, tracker)
            plugin = make_plugin(
                settings, choice, threads, owners, run_log, tracker.on_status, tracker.on_failure
            )
            _run(workflow, plugin, tracker)
