"""Train the trials, and print the tables of docs/papers.md."""

import argparse
import multiprocessing
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from statistics import fmean, stdev

import torch
from scipy import stats

from benchmarks.harness import print_header, print_row
from benchmarks.papers.runs import Dices, Run, Stage, mean_of, prepare
from benchmarks.papers.trials import CLAIMS, TRIALS


def _result(name: str, folds: Sequence[list[Stage]]) -> list[object]:
    """Of the stage that validated best."""
    validated = [stage for stage in folds[0] if stage.validation]
    best = [max(validated, key=lambda stage: mean_of(stage.validation))] if validated else []
    best = best or [stages[0] for stages in folds]
    subjects = [scores for stage in best for scores in stage.test.values()]
    by_label = {label: [scores[label] for scores in subjects] for label in subjects[0]}
    return [
        name,
        best[0].steps,
        round(sum(stage.minutes for stage in best)),
        ", ".join(f"{label} {fmean(d):.3f} ± {stdev(d):.3f}" for label, d in by_label.items()),
        ", ".join(f"{mean_of(stage.validation):.3f} at {stage.steps}" for stage in validated),
    ]


def _comparison(first: Dices, second: Dices) -> list[object]:
    gains = [fmean(first[name].values()) - fmean(second[name].values()) for name in first]
    return [
        f"{fmean(gains):+.4f}",
        f"{min(gains):+.4f} to {max(gains):+.4f}",
        f"{sum(gain > 0 for gain in gains)} of {len(gains)}",
        float(stats.wilcoxon(gains).pvalue),
    ]


def _parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("names", nargs="*", default=list(TRIALS), help=", ".join(TRIALS))
    add("--device", default="auto")
    add("--together", type=int, default=1, help="runs at a time; one does not fill a large GPU")
    add("--nprocs", type=int, default=1, help="for each run")
    args = parser.parse_args()
    if unknown := set(args.names) - set(TRIALS):
        parser.error(f"no trial is called {min(unknown)}")
    return args


def main() -> None:
    args = _parse()
    prepare({TRIALS[name].labels for name in args.names}, args.together * args.nprocs)
    spawn, options = multiprocessing.get_context("spawn"), ["--nprocs", str(args.nprocs)]
    first = {}
    with ProcessPoolExecutor(args.together, spawn, torch.set_num_threads, (args.nprocs,)) as pool:
        started = {
            name: [
                pool.submit(Run(name, fold, args.device, options).stages)
                for fold in range(TRIALS[name].folds or 1)
            ]
            for name in args.names
        }
        print_header(["Trial", "Steps", "Minutes", "Dice", "Validation"])
        for name, runs in started.items():
            folds = [run.result() for run in runs]
            first[name] = {s: scores for stages in folds for s, scores in stages[0].test.items()}
            print_row(_result(name, folds))
    print_header(["Claim", "Gain in mean Dice", "Among the subjects", "Better in", "p"])
    for claim, pair in CLAIMS.items():
        if set(pair) <= set(first):
            print_row([claim, *_comparison(*(first[name] for name in pair))])
