"""The parts of the check in turn. Those that are timed have the machine to themselves."""

import argparse
import multiprocessing
import os
import platform
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from xml.etree import ElementTree

import torch

from benchmarks.device import training
from benchmarks.device.agreement import Results
from benchmarks.device.heads import Heads
from benchmarks.device.lessons import Lesson, make_lessons
from benchmarks.device.report import Report
from benchmarks.harness import DEMO_HEAD, ROOT, fresh_folder
from benchmarks.speed import BATCH
from bidsapp.errors import AnatsegError
from bidsapp.execution.resources import available_cpus
from bidsapp.models.devices import CPU, choose_device
from tests import simulated_gpu

PARTS = ("head", "batch", "capped", "tests", "training")


def _parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="make device ARGS=", description=__doc__)
    add = parser.add_argument
    add("t1w", nargs="?", type=Path, default=DEMO_HEAD, help="a .nii.gz file (default: the demo's)")
    add("--device", default="cuda:0", help="cuda:N or mps (default: cuda:0)")
    add("--only", nargs="+", choices=PARTS, default=PARTS, help="these parts")
    add("--label-maps", nargs="+", type=Path, default=(), help="(default: made from the head)")
    add("--steps", type=int, default=60, help="of each network on the GPU (default: 60)")
    add("--simulated", action="store_true", help="rehearse on the tests' device")
    args = parser.parse_args()
    if args.steps < 12:
        parser.error("--steps: a loss needs 12 or more to fall")
    return args


def _describe(name: str) -> tuple[torch.device, str]:
    """For a process of its own: a context in this one would count in the card's memory."""
    if (gpu := choose_device(name).place) == CPU:
        raise AnatsegError(f"--device {name} is no GPU")
    return gpu, torch.cuda.get_device_name(gpu) if gpu.type == "cuda" else str(gpu)


def _tests_command(results: Path) -> list[str]:
    """Only their own folder is collected, as other tests need packages that may be absent."""
    options = ["-m", "gpu", "-q", "--tb=short", "-p", "no:cacheprovider", f"--junitxml={results}"]
    return [sys.executable, "-m", "pytest", *options, str(ROOT / "tests" / "gpu")]


def _judge_tests(report: Report, exit_code: int, results: Path) -> None:
    (suite,) = ElementTree.parse(results).iter("testsuite")
    counts = {kind: int(suite.attrib[kind]) for kind in ("tests", "failures", "errors", "skipped")}
    report.say(f"\nMarked `gpu`: {', '.join(f'{n} {kind}' for kind, n in counts.items())}.")
    report.expect(exit_code == 0 and not counts["skipped"], "every test marked gpu runs and passes")


def _untimed(
    args: argparse.Namespace, heads: Heads, trainer: training.Trainer
) -> dict[str, Lesson]:
    """Side by side: the capped run, the tests, and preparing the lessons, which it returns."""
    report, results, lessons = heads.report, heads.folder / "tests.xml", {}
    commands = {"capped": heads.capped_command(), "tests": heads.timeout + _tests_command(results)}
    streams = {"capped": subprocess.DEVNULL, "tests": sys.stderr}
    env = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "ANATSEG_TEST_GPU": args.device}
    running = {
        part: subprocess.Popen(command, stdout=streams[part], env=env)
        for part, command in commands.items()
        if part in args.only
    }
    if "training" in args.only:
        with report.part("preparing to train"):
            head = Results(heads.output("cpu"))
            lessons = make_lessons(head, heads.t1w, args.label_maps, trainer.folder)
            trainer.prepare(lessons)
    codes = {part: process.wait() for part, process in running.items()}
    if "capped" in codes:
        with report.part("the capped run"):
            heads.judge_capped(codes["capped"])
    if "tests" in codes:
        with report.part("the tests"):
            _judge_tests(report, codes["tests"], results)
    return lessons


def main() -> int:
    args, folder = _parse(), fresh_folder("device")
    if args.simulated:
        os.environ |= simulated_gpu.environment(folder / "site", 1)
        simulated_gpu.stand_in_for_cuda(1)
    try:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            gpu, card = pool.submit(_describe, args.device).result()
    except AnatsegError as error:
        sys.exit(f"FAILED: {error}")
    report = Report(folder / "report.md")
    versions = f"PyTorch {torch.__version__}, Python {platform.python_version()}"
    report.say(f"{card}; {available_cpus()} cores; {versions}; parts: {', '.join(args.only)}")

    timeout = ["timeout", "--kill-after=10", "1800" if args.simulated else "300"]
    heads = Heads(report, folder, args.t1w.absolute(), args.device, timeout)
    with report.part("one head"):
        if "head" in args.only:
            heads.beside_the_cpu(1)
        elif {"capped", "training"} & set(args.only):
            heads.run_on_the_cpu(1)
    trainer = training.Trainer(report, folder / "training", gpu, args.steps)
    lessons = _untimed(args, heads, trainer)
    if "batch" in args.only:
        with report.part("the batch"):
            heads.beside_the_cpu(BATCH)
    if lessons:
        report.header(training.COLUMNS)
    for name, lesson in lessons.items():
        with report.part(f"training {name}"):
            trainer.beside_the_cpu(name, lesson)
    return report.conclude()
