"""anatseg-train: train or fine-tune a model from a recipe."""

import argparse
import math
import os
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from bidsapp import __version__
from bidsapp.allocator import reuse_memory
from bidsapp.arguments import device_name, not_negative, positive_int, whole_number
from bidsapp.cli.exits import exit_code_of
from bidsapp.execution.resources import (
    available_cpus,
    available_memory_gb,
    limit_threads,
)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="anatseg-train",
        description="Train or fine-tune a model. The same command resumes a run that was stopped.",
    )
    parser.add_argument("recipe", type=Path, metavar="RECIPE.toml")
    parser.add_argument("out_dir", type=Path, metavar="OUT_DIR")
    parser.add_argument(
        "--data-dir", type=Path, help="where the recipe's relative paths start (default: beside it)"
    )
    parser.add_argument(
        "--cache-dir", type=Path, help="for prepared heads; runs may share it (default: in OUT_DIR)"
    )
    parser.add_argument(
        "--device", type=device_name, default="auto", help="auto, cpu, cuda, cuda:N or mps"
    )
    parser.add_argument("--nprocs", type=positive_int, help="CPU threads (default: all allowed)")
    parser.add_argument(
        "--workers",
        type=whole_number,
        metavar="N",
        help="processes that prepare heads and draw batches; the weights do not depend on it "
        "(default: by --nprocs and the device)",
    )
    parser.add_argument(
        "--minutes",
        type=not_negative,
        default=math.inf,
        metavar="N",
        help="stop this long after the start, with a checkpoint and a model",
    )
    parser.add_argument("--version", action="version", version=f"anatseg {__version__}")
    return parser


def _train(args: argparse.Namespace) -> int:
    deadline = time.monotonic() + 60 * args.minutes
    side_by_side = int(os.environ.get("LOCAL_WORLD_SIZE", "1"))
    cores = args.nprocs or max(1, available_cpus() // side_by_side)
    limit_threads(1)  # for BLAS, in every worker; torch gets its own number below
    reuse_memory()
    from bidsapp.cli.score_tables import show_scores
    from bidsapp.cli.terminal import Terminal
    from bidsapp.cli.training_display import TrainingDisplay
    from bidsapp.models.devices import denormals
    from bidsapp.threads import torch_threads
    from bidsapp.training.allowance import Allowance, count_workers
    from bidsapp.training.distributed import join_processes, own_device
    from bidsapp.training.initialisation import check_pretrained
    from bidsapp.training.kinds import train_recipe
    from bidsapp.training.recipes.reading import read_recipe
    from bidsapp.training.recipes.released import find_model
    from bidsapp.training.recipes.resuming import check_resumable
    from bidsapp.training.surroundings import RunPaths, Surroundings

    recipe, spec = read_recipe(args.recipe)
    root, pretrained = args.data_dir or args.recipe.parent, None
    cache, clone = args.cache_dir or args.out_dir / "cache", args.recipe.parent
    if recipe.model.start_from:
        pretrained = find_model(recipe.model.start_from, root, clone, cache)
    check_pretrained(spec, pretrained)
    earlier = check_resumable(recipe, args.out_dir)
    paths = RunPaths(root, args.out_dir, cache, pretrained, clone)
    device = own_device(args.device)
    workers = count_workers(args.workers, cores, available_memory_gb() / side_by_side, device.place)
    with torch_threads(cores), denormals(flushed=True), join_processes(device.place) as processes:
        terminal = Terminal()
        terminal.console.quiet = not processes.leads
        display = TrainingDisplay(terminal)
        for remark in device.remarks:
            display.say(remark)
        for folder, steps in earlier.items():
            display.say(f"{folder}: keeping the {steps} steps of an earlier run")
        given = Surroundings(paths, processes, Allowance(*workers, deadline), display)
        with display.bars:
            if scores := train_recipe(recipe, spec, given):
                show_scores(terminal, {spec.name: scores})
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    args = build_parser().parse_args(argv)
    return exit_code_of("anatseg-train", lambda: _train(args))


if __name__ == "__main__":
    sys.exit(main())
