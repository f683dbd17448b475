"""Training a recipe of any kind."""

from bidsapp.evaluation.scores import Scores
from bidsapp.models.spec import ModelSpec
from bidsapp.training.labelled.study import Study
from bidsapp.training.parcels.task import train_on_parcels
from bidsapp.training.recipes.anatomy import Recipe
from bidsapp.training.recipes.parcels import ParcelRecipe
from bidsapp.training.recipes.reading import AnyRecipe
from bidsapp.training.surroundings import Surroundings
from bidsapp.training.synthesis.task import train_on_anatomy


def train_recipe(recipe: AnyRecipe, spec: ModelSpec, given: Surroundings) -> dict[str, Scores]:
    """The scores of its test subjects, if it has any and has come to its end."""
    if isinstance(recipe, Recipe):
        train_on_anatomy(recipe, spec, given)
    elif isinstance(recipe, ParcelRecipe):
        train_on_parcels(recipe, spec, given)
    else:
        return Study(recipe, spec, given).run()
    return {}
