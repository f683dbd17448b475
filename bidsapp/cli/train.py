"""anatseg-train: train or fine-tune a model from a recipe."""

import argparse
import os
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
        "--cache-dir", type=Path, help="for prepared heads; runs may share it (default: in OUT_DIR)"
    )
    parser.add_argument(
        "--device", type=device_name, default="auto", help="auto, cpu, cuda, cuda:N or mps"
    )
    parser.add_argument("--nprocs", type=positive_int, help="CPU threads (default: all allowed)")
    parser.add_argument("--version", action="version", version=f"anatseg {__version__}")
    return parser


def _train(args: argparse.Namespace) -> int:
    side_by_side = int(os.environ.get("LOCAL_WORLD_SIZE", "1"))
    limit_threads(args.nprocs or max(1, available_cpus() // side_by_side))
    from bidsapp.cli.score_tables import show_scores
    from bidsapp.cli.terminal import Terminal
    from bidsapp.cli.training_display import TrainingDisplay
    from bidsapp.inference.devices import choose_device, denormals
    from bidsapp.training.anatomy_task import train_on_anatomy
    from bidsapp.training.labelled.study import Study
    from bidsapp.training.places import Places
    from bidsapp.training.reading import read_recipe
    from bidsapp.training.recipe import Recipe
    from bidsapp.training.released import find_model
    from bidsapp.training.resuming import check_resumable
    from bidsapp.training.start import check_start
    from bidsapp.training.team import join_team

    recipe, spec = read_recipe(args.recipe)
    root, start = args.data_dir or args.recipe.parent, None
    cache, clone = args.cache_dir or args.out_dir / "cache", args.recipe.parent
    if recipe.model.start_from:
        start = find_model(recipe.model.start_from, root, clone, cache)
    check_start(spec, start)
    earlier = check_resumable(recipe, args.out_dir)
    places = Places(root, args.out_dir, cache, start, clone)
    with denormals(flushed=True), join_team(choose_device(args.device)) as team:
        terminal = Terminal()
        terminal.console.quiet = not team.leads
        display = TrainingDisplay(terminal)
        for folder, steps in earlier.items():
            display.say(f"{folder}: keeping the {steps} steps of an earlier run")
        with display.bars:
            if isinstance(recipe, Recipe):
                train_on_anatomy(recipe, spec, places, team, display)
            elif scores := Study(recipe, spec, places, team, display).run():
                show_scores(terminal, {spec.name: scores})
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    args = build_parser().parse_args(argv)
    return exit_code_of("anatseg-train", lambda: _train(args))


if __name__ == "__main__":
    sys.exit(main())
