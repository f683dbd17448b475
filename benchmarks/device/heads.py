"""The whole command on a GPU and on the CPU: one head, a batch, and too little memory."""

import re
import sys
from dataclasses import dataclass
from pathlib import Path

from benchmarks.device.agreement import COLUMNS, Results, compare
from benchmarks.device.report import Report
from benchmarks.harness import Measured, add_scan, measure, step_seconds
from benchmarks.speed import BATCH
from bidsapp.execution.gpus import OWNER_GB
from bidsapp.installed import BUILT_IN_SPACE

AIMS_S = {1: 10, BATCH: 3}
FELL_BACK = r"The GPU had too little free memory, so (\S+) ran on the CPU"


@dataclass(frozen=True)
class Heads:
    report: Report
    folder: Path
    t1w: Path
    device: str
    #: Goes before each command, so that one which hangs is ended.
    timeout: list[str]

    def output(self, name: str, count: int = 1) -> Path:
        return self.folder / f"{name}-{count}"

    def _command(self, name: str, count: int, module: str = "bidsapp.cli.main") -> list[str]:
        dataset = self.folder / f"{name}-{count}-bids"
        for number in range(1, count + 1):
            add_scan(dataset, str(number), self.t1w)
        device = "cpu" if name == "cpu" else self.device
        words = [sys.executable, "-m", module, dataset, self.output(name, count), "participant"]
        words += ["--device", device, "--output-spaces", BUILT_IN_SPACE]
        return [*self.timeout, *map(str, words)]

    def _steps_on_the_cpu(self, output: Path) -> set[str]:
        notes = " ".join(path.read_text() for path in output.glob("sub-*/anat/*_qc.json"))
        return set(re.findall(FELL_BACK, notes))

    def run_on_the_cpu(self, count: int) -> Measured:
        return measure(*self._command("cpu", count))

    def beside_the_cpu(self, count: int) -> None:
        report, output = self.report, self.output("gpu", count)
        case = "One head" if count == 1 else f"{count} heads in one call"
        cpu, gpu = self.run_on_the_cpu(count), measure(*self._command("gpu", count))
        report.header([case, "GPU", "CPU"])
        if count == 1:
            on_cpu = step_seconds(self.output("cpu"))
            for step, seconds in step_seconds(output).items():
                report.row([f"{step}, s", seconds, on_cpu[step]])
        each = gpu.seconds / count, cpu.seconds / count
        aim = f"the aim of {AIMS_S[count]} is {'met' if each[0] < AIMS_S[count] else 'missed'}"
        report.row([f"The whole command, s a head; {aim}", *each])
        report.row(["Cores busy", gpu.cores, cpu.cores])
        report.row(["Peak of all processes, GB", gpu.peak_gb, cpu.peak_gb])

        (log,) = (path.read_text() for path in output.glob("logs/anatseg_*.log"))
        owner = max(map(float, re.findall(r"has used ([\d.]+) GB of the host", log)))
        card = max(map(float, re.findall(r"([\d.]+) GB of the card's", log)), default="n/a")
        report.row(["Peak of the card's owner, GB", owner, ""])
        report.row(["Peak of the card, GB", card, ""])
        report.expect(owner <= OWNER_GB, f"{case}: the owner within its {OWNER_GB} GB")
        report.expect(not self._steps_on_the_cpu(output), f"{case}: no step left the card")
        report.header(COLUMNS)
        for subject in sorted({"1", str(count)}):
            reference = Results(self.output("cpu", count), subject)
            compare(report, f"{case}, sub-{subject}", Results(output, subject), reference)

    def capped_command(self) -> list[str]:
        return self._command("capped", 1, "benchmarks.device.capped")

    def judge_capped(self, exit_code: int) -> None:
        report, output = self.report, self.output("capped")
        report.expect(exit_code == 0, "with its memory capped, the run finishes")
        steps = self._steps_on_the_cpu(output)
        report.say(f"\nWith its memory capped, these left the card: {', '.join(sorted(steps))}.")
        expected = {"segment", f"normalise_{BUILT_IN_SPACE}"}
        report.expect(expected <= steps, "with its memory capped, the large steps say so")
        report.header(COLUMNS)
        compare(report, "Memory capped", Results(output), Results(self.output("cpu")))
