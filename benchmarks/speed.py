"""anatseg and the classical pipeline in turn, as whole processes, each from a cold work folder."""

import argparse
import shutil
import time
from collections import defaultdict
from pathlib import Path
from statistics import fmean

from benchmarks.harness import (
    ANATSEG,
    SPACE,
    Measured,
    add_scan,
    baseline_command,
    fresh_folder,
    measure,
    print_header,
    print_row,
    reference_head,
    step_seconds,
)

HEADS_1_MM, HEAD_07_MM, BATCH = ("ecog", "ventricles"), "forrest", 8
BASELINE, WHOLE = "The baseline", "One head, everything"
# The baseline reports no times, but each of its stages ends by writing a file.
STAGES = {"imports, deepbet": "*mask.nii.gz", "N4, Atropos": "*dseg.nii.gz", "SyN": "*xfm.h5"}


class Bench:
    def __init__(self) -> None:
        self.folder = fresh_folder("speed")
        self.output, self.work = self.folder / "out", self.folder / "work"
        self.runs: dict[str, list[Measured]] = defaultdict(list)
        self.steps: dict[str, list[float]] = defaultdict(list)

    def _clear(self) -> None:
        for folder in (self.output, self.work, self.folder / "data"):
            shutil.rmtree(folder, ignore_errors=True)

    def baseline(self, t1w: Path) -> None:
        self._clear()
        last = time.time()
        self.runs[BASELINE].append(measure(*baseline_command(t1w, self.output)))
        for stage, pattern in STAGES.items():
            ended = next(self.output.glob(f"sub-*/anat/{pattern}")).stat().st_mtime
            self.steps[f"baseline: {stage}"].append(ended - last)
            last = ended

    def anatseg(self, case: str, heads: list[Path], *options: object, space: str = SPACE) -> None:
        self._clear()
        for number, head in enumerate(heads):
            add_scan(self.folder / "data", str(number), head)
        command = [ANATSEG, self.folder / "data", self.output, "participant", "--device", "cpu"]
        command += ["--work-dir", self.work, "--output-spaces", space, *map(str, options)]
        self.runs[case].append(measure(*command).shared_by(len(heads)))
        if case == WHOLE:
            steps = step_seconds(self.output)
            steps["imports and the rest"] = self.runs[case][-1].seconds - sum(steps.values())
            for step, seconds in steps.items():
                self.steps[step].append(seconds)
            self.runs["The same again"].append(measure(*command))

    def report(self) -> None:
        baseline = fmean(run.seconds for run in self.runs[BASELINE])
        print_header(["", "Seconds a head", "Of the baseline's", "Peak (GB)", "Cores busy"])
        for case, runs in self.runs.items():
            seconds, peak = fmean(run.seconds for run in runs), max(run.peak_gb for run in runs)
            cores = fmean(run.cores for run in runs)
            print_row([case, f"{seconds:.1f}", seconds / baseline, f"{peak:.1f}", f"{cores:.1f}"])
        print_header(["Step", "Seconds"])
        for step, times in self.steps.items():
            print_row([step, f"{fmean(times):.1f}"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=1, help="over the two 1 mm heads")
    rounds, bench = parser.parse_args().rounds, Bench()
    heads = [reference_head(subject) for subject in HEADS_1_MM]
    for head in heads * rounds:
        bench.baseline(head)
        bench.anatseg(WHOLE, [head])
        bench.anatseg("`--ignore cortex`", [head], "--ignore", "cortex")
        bench.anatseg("and `--output-spaces anat`", [head], "--ignore", "cortex", space="anat")
    bench.anatseg(f"{BATCH} heads in one call", (heads * BATCH)[:BATCH])
    bench.anatseg("One head at 0.7 mm", [reference_head(HEAD_07_MM)])
    bench.anatseg("One head, `--nprocs 1`", heads[:1], "--nprocs", 1)
    bench.anatseg("2 heads, `--mem-gb 2`", heads, "--mem-gb", 2)
    bench.report()

    print_header(["Command", "Seconds, the slowest of five"])
    for option, code in (("--help", 0), ("--version", 0), ("--no-such-option", 2)):
        slowest = max(measure(ANATSEG, option, exit_code=code).seconds for _ in range(5))
        print_row([f"`anatseg {option}`", f"{slowest:.2f}"])


if __name__ == "__main__":
    main()
