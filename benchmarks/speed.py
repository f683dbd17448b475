"""anatseg beside its previous release and the classical pipeline, as whole processes."""

import argparse
import shutil
import time
from collections import defaultdict
from pathlib import Path
from statistics import fmean

from benchmarks.harness import (
    ANATSEG,
    BATCH,
    SPACE,
    Measured,
    add_scan,
    baseline_command,
    batch_of,
    fresh_folder,
    measure,
    measure_together,
    megabytes,
    print_header,
    print_row,
    reference_head,
    step_seconds,
)
from benchmarks.release import beside_the_release

HEADS_1_MM, HEAD_07_MM = ("ecog", "ventricles", "aomic1"), "forrest"
BASELINE, WHOLE, TWO_JOBS = "The baseline", "One head, everything", "Two jobs at once, each"
ONE_CORE = "One head, `--nprocs 1`"
# The baseline reports no times, but each of its stages ends by writing a file.
STAGES = {"imports, deepbet": "*mask.nii.gz", "N4, Atropos": "*dseg.nii.gz", "SyN": "*xfm.h5"}


class Bench:
    def __init__(self) -> None:
        self.folder = fresh_folder("speed")
        self.output = self.folder / "out"
        self.runs: dict[str, list[Measured]] = defaultdict(list)
        self.steps: dict[str, list[float]] = defaultdict(list)
        self.megabytes: list[float] = []

    def _clear(self) -> None:
        for folder in (self.output, self.folder / "data"):
            shutil.rmtree(folder, ignore_errors=True)

    def baseline(self, t1w: Path) -> None:
        self._clear()
        last = time.time()
        self.runs[BASELINE].append(measure(*baseline_command(t1w, self.output)))
        for stage, pattern in STAGES.items():
            ended = next(self.output.glob(f"sub-*/anat/{pattern}")).stat().st_mtime
            self.steps[f"baseline: {stage}"].append(ended - last)
            last = ended
        self.runs["deepbet alone"].append(
            measure(*baseline_command(t1w, self.output), "--mask-only")
        )

    def _command(self, heads: list[Path], *options: object, space: str = SPACE) -> list[object]:
        """For a new dataset of these heads."""
        self._clear()
        for number, head in enumerate(heads):
            add_scan(self.folder / "data", str(number), head)
        command = [ANATSEG, self.folder / "data", self.output, "participant", "--device", "cpu"]
        return [*command, "--output-spaces", space, *options]

    def two_jobs(self, head: Path) -> None:
        command = self._command([head, head], "--participant-label")
        self.runs[TWO_JOBS].append(measure_together([[*command, job] for job in "01"]))

    def anatseg(self, case: str, heads: list[Path], *options: object, space: str = SPACE) -> None:
        command = self._command(heads, *options, space=space)
        self.runs[case].append(measure(*command).shared_by(len(heads)))
        if case == ONE_CORE:  # with more, the steps overlap
            steps = step_seconds(self.output)
            steps["imports and the rest"] = self.runs[case][-1].seconds - sum(steps.values())
            for step, seconds in steps.items():
                self.steps[step].append(seconds)
        if case == WHOLE:
            self.runs["The same again"].append(measure(*command))
            self.megabytes.append(megabytes(self.output.glob("sub-*/**/*")))

    def report(self, names: list[str]) -> None:
        baseline = fmean(run.seconds for run in self.runs[BASELINE])
        print_header(["", "Seconds a head", "Of the baseline's", "Peak (GB)", "Cores busy"])
        for case, runs in self.runs.items():
            seconds, peak = fmean(run.seconds for run in runs), max(run.peak_gb for run in runs)
            cores = fmean(run.cores for run in runs)
            print_row([case, f"{seconds:.1f}", seconds / baseline, f"{peak:.1f}", f"{cores:.1f}"])
        print_header(
            ["Head", "The baseline's seconds", "Everything, of those", "Two jobs over one", "MB"]
        )
        each = (self.runs[case] for case in (BASELINE, WHOLE, TWO_JOBS))
        for name, theirs, one, two, size in zip(names, *each, self.megabytes, strict=True):
            ratios = one.seconds / theirs.seconds, two.seconds / one.seconds
            print_row([name, round(theirs.seconds), *ratios, round(size)])
        print_header(["Step", "Seconds"])
        for step, times in self.steps.items():
            print_row([step, f"{fmean(times):.1f}"])


def beside_the_baseline(names: list[str]) -> None:
    bench = Bench()
    for head in (heads := [*map(reference_head, names)]):
        bench.baseline(head)
        bench.anatseg(WHOLE, [head])
        bench.two_jobs(head)
        bench.anatseg("`--ignore cortex`", [head], "--ignore", "cortex")
        bench.anatseg("and `--output-spaces anat`", [head], "--ignore", "cortex", space="anat")
    bench.anatseg(f"{BATCH} heads in one call", batch_of(heads))
    bench.anatseg("One head at 0.7 mm", [reference_head(HEAD_07_MM)])
    bench.anatseg(ONE_CORE, heads[:1], "--nprocs", 1)
    bench.anatseg("2 heads, `--mem-gb 2`", (heads * 2)[:2], "--mem-gb", 2)
    bench.report(names)

    print_header(["Command", "Seconds, the slowest of five"])
    for option, code in (("--help", 0), ("--version", 0), ("--no-such-option", 2)):
        slowest = max(measure(ANATSEG, option, exit_code=code).seconds for _ in range(5))
        print_row([f"`anatseg {option}`", f"{slowest:.2f}"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--heads", nargs="+", default=HEADS_1_MM, help="of the reference folder")
    parser.add_argument("--rounds", type=int, default=1, help="over those heads")
    parser.add_argument("--only", choices=["release", "baseline"])
    args = parser.parse_args()
    names = [*args.heads] * args.rounds
    if args.only != "baseline":
        beside_the_release([*map(reference_head, names)])
    if args.only != "release":
        beside_the_baseline(names)


if __name__ == "__main__":
    main()
