"""anatseg-train: train or fine-tune a model from a recipe."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from bidsapp import __version__
from bidsapp.cli.arguments import device_name, positive_int
from bidsapp.cli.exits import exit_code_of
from bidsapp.resources import available_cpus, limit_threads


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
        "--device", type=device_name, default="auto", help="auto, cpu, cuda, cuda:N or mps"
    )
    parser.add_argument("--nprocs", type=positive_int, help="CPU threads (default: all allowed)")
    parser.add_argument("--version", action="version", version=f"anatseg {__version__}")
    return parser


def _train(args: argparse.Namespace) -> int:
    limit_threads(args.nprocs or available_cpus())
    import torch
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    from bidsapp.inference.devices import choose_device
    from bidsapp.installed import SHIPPED, shipped_model
    from bidsapp.training import checkpoint
    from bidsapp.training.loop import Run, initial_model
    from bidsapp.training.recipe import read_recipe
    from bidsapp.training.sources import Sources

    torch.set_flush_denormal(True)
    recipe, spec = read_recipe(args.recipe)
    device = choose_device(args.device)
    root = args.data_dir or args.recipe.parent
    sources = Sources(recipe.data, spec, root, args.out_dir / "cache")
    start = None
    if name := recipe.model.start_from:
        start = shipped_model(name) if name in SHIPPED else root / name

    console = Console(markup=False, highlight=False, soft_wrap=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=console, disable=not console.is_terminal) as bars:
        console.print(f"Preparing {sources.count()} heads")
        cases = [sources.scan(scan) for scan in recipe.data.validation]
        anatomies = list(bars.track(sources.training(), sources.count(), description="preparing"))
        model = initial_model(recipe, spec, anatomies, start)
        run = Run(recipe, model, anatomies, cases, args.out_dir, device)
        bar = bars.add_task("training", total=recipe.training.steps)

        def show(progress: checkpoint.Progress, loss: float) -> None:
            bars.update(bar, completed=progress.step, description=f"loss {loss:.3f}")
            row = progress.history[-1] if progress.history else {}
            if row.get("step") == progress.step and ("dice" in row or not console.is_terminal):
                dice = f", validation Dice {row['dice']:.3f}" if "dice" in row else ""
                steps = f"{progress.step}/{recipe.training.steps}"
                console.print(f"step {steps}, {row['seconds']} s, loss {row['loss']:.3f}{dice}")

        run.train(show)
    console.print(f"Model: {run.model_file}")
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    args = build_parser().parse_args(argv)
    return exit_code_of("anatseg-train", lambda: _train(args))


if __name__ == "__main__":
    sys.exit(main())
