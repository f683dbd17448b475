"""A run goes on only with its own recipe: under another, its weights would mean something else."""

from collections.abc import Iterator
from pathlib import Path

from bidsapp.errors import UsageError
from bidsapp.training.checkpoint import CHECKPOINT, read_progress
from bidsapp.training.recipes.reading import AnyRecipe, parse_recipe

MAY_CHANGE = (
    "training.steps",
    "training.checkpoint_every",
    "training.validate_every",
    "model.offsets",
)


def _changed_keys(before: object, after: object, key: str = "") -> Iterator[str]:
    if isinstance(before, dict) and isinstance(after, dict):
        for name in before | after:
            yield from _changed_keys(before.get(name), after.get(name), f"{key}.{name}")
    elif before != after:
        yield key.removeprefix(".")


def check_resumable(recipe: AnyRecipe, output: Path) -> dict[Path, int]:
    """The steps that each run in `output` has had. One of another recipe is refused."""
    steps = {}
    for path in sorted([*output.glob(CHECKPOINT), *output.glob(f"fold-*/{CHECKPOINT}")]):
        progress = read_progress(path)
        earlier, _ = parse_recipe(progress.recipe, path)
        for key in _changed_keys(earlier.model_dump(), recipe.model_dump()):
            if not key.startswith(MAY_CHANGE):
                raise UsageError(f"{path}: that run's recipe differs in {key}; use another OUT_DIR")
        steps[path.parent] = progress.step
    return steps
