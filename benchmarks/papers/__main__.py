"""Train the trials, and print the tables of docs/papers.md."""

import argparse
from statistics import fmean, stdev

import torch
from scipy import stats

from benchmarks.harness import print_header, print_row
from benchmarks.papers.runs import Dices, Stage, test, train
from benchmarks.papers.trials import CLAIMS, TRIALS


def _result(name: str, stages: list[Stage]) -> list[object]:
    """Of the stage that validated best."""
    best = max(stages, key=lambda stage: stage.validation or 0)
    subjects = [*test(best, TRIALS[name]).values()]
    by_label = {label: [scores[label] for scores in subjects] for label in subjects[0]}
    return [
        name,
        best.steps,
        round(best.minutes),
        ", ".join(f"{label} {fmean(d):.3f} ± {stdev(d):.3f}" for label, d in by_label.items()),
        ", ".join(f"{s.validation:.3f} at {s.steps}" for s in stages if s.validation is not None),
    ]


def _comparison(first: Dices, second: Dices) -> list[object]:
    gains = [fmean(first[name].values()) - fmean(second[name].values()) for name in first]
    return [
        f"{fmean(gains):+.4f}",
        f"{min(gains):+.4f} to {max(gains):+.4f}",
        f"{sum(gain > 0 for gain in gains)} of {len(gains)}",
        float(stats.wilcoxon(gains).pvalue),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(TRIALS), help=", ".join(TRIALS))
    parser.add_argument("--nprocs", type=int, default=1, help="the docs' minutes are of one core")
    args = parser.parse_args()
    if unknown := set(args.names) - set(TRIALS):
        parser.error(f"no trial is called {min(unknown)}")
    torch.set_num_threads(args.nprocs)
    print_header(["Trial", "Steps", "Minutes", "Dice", "Validation"])
    first = {}
    for name in args.names:
        stages = train(name, TRIALS[name], ["--nprocs", str(args.nprocs)])
        first[name] = stages[0]
        print_row(_result(name, stages))
    print_header(["Claim", "Gain in mean Dice", "Among the subjects", "Better in", "p"])
    for claim, pair in CLAIMS.items():
        if set(pair) <= set(first):
            print_row([claim, *_comparison(*(test(first[name], TRIALS[name]) for name in pair))])


if __name__ == "__main__":
    main()
