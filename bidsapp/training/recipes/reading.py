"""Reading a recipe of any kind. A wrong key is named."""

import tomllib
from pathlib import Path
from typing import Any

import torch
from pydantic import ValidationError

from bidsapp.errors import DataError, UsageError
from bidsapp.models.spec import ModelSpec, build_network
from bidsapp.text import read_text, require_decoded
from bidsapp.training.recipes.anatomy import Recipe
from bidsapp.training.recipes.labelled import LabelsRecipe
from bidsapp.training.recipes.parcels import ParcelRecipe
from bidsapp.training.recipes.released import Released
from bidsapp.training.recipes.sections import Synthesis

MAX_RECIPE_BYTES = 2**20
AnyRecipe = Recipe | LabelsRecipe | ParcelRecipe


def _describe(error: ValidationError) -> str:
    faults = [
        ": ".join(filter(None, (".".join(map(str, fault["loc"])), fault["msg"])))
        for fault in error.errors()
    ]
    return "; ".join(faults[:3]).replace("Value error, ", "")


def _formats_needed(recipe: Recipe | LabelsRecipe) -> dict[str, int]:
    """For each key in use that format 1 lacks, the format that added it."""
    synthesis = recipe.synthesis or Synthesis()
    used = {
        "model.start_from": 2 * isinstance(recipe.model.start_from, Released),
        "synthesis.cerebrum_share": 2 * bool(synthesis.cerebrum_share),
        "synthesis.sinus_share": 3 * bool(synthesis.sinus_share),
        "synthesis.swell_mm": 3 * bool(synthesis.swell_mm),
        "FLAIR in synthesis.contrasts": 3 * synthesis.has_flair,
    }
    if isinstance(recipe, Recipe):
        used["model.offsets"] = 2 * bool(recipe.model.offsets)
        used["data.brain_maps"] = 2 * bool(recipe.data.brain_maps)
        used["data.labelled_by"] = 2 * bool(recipe.data.labelled_by)
        used["data.resize"] = 2 * bool(recipe.data.resize)
        used["lesions"] = 2 * bool(recipe.lesions)
        used["model.borders"] = 3 * (recipe.model.borders != "all")
        used["redrawn"] = 3 * any(scan.redrawn for scan in recipe.data.scans)
        used["consistency"] = 3 * bool(recipe.consistency)
    else:
        used["inference.mirror"] = 3 * recipe.inference.mirror
        used["split.ensemble"] = 3 * bool(recipe.split.ensemble)
    return {key: version for key, version in used.items() if version}


def _kind(content: dict[str, Any]) -> type[AnyRecipe]:
    model = content.get("model")
    task = model.get("task") if isinstance(model, dict) else None
    if "labels" in content or task == "labels":
        return LabelsRecipe
    return ParcelRecipe if task == "parcellate" else Recipe


def read_recipe(path: Path) -> tuple[AnyRecipe, ModelSpec]:
    """The recipe, and the model that it describes."""
    try:
        return parse_recipe(read_text(path, MAX_RECIPE_BYTES), path)
    except DataError as error:
        raise UsageError(str(error)) from error


def parse_recipe(text: str, path: Path) -> tuple[AnyRecipe, ModelSpec]:
    try:
        content = tomllib.loads(text)
        require_decoded(path, content)
        recipe = _kind(content).model_validate(content)
        spec = recipe.spec(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise UsageError(f"{path}: not TOML: {error}") from error
    except ValidationError as error:
        raise UsageError(f"{path}: {_describe(error)}") from error
    if not isinstance(recipe, ParcelRecipe):
        for key, version in _formats_needed(recipe).items():
            if version > recipe.format_version:
                raise UsageError(f"{path}: {key} needs format_version = {version}")

    try:
        with torch.device("meta"):
            stride = build_network(spec).stride
    except (TypeError, ValueError, RuntimeError, IndexError) as error:
        raise UsageError(f"{path}: model.arguments: {error}") from error
    if any(side % stride for _, side in recipe.training.patches):
        raise UsageError(f"{path}: training.patches: sides must be multiples of {stride}")
    if spec.window and spec.window.side % stride:
        raise UsageError(f"{path}: inference.window: must be a multiple of {stride}")
    return recipe, spec
