"""From values as they were read to series suitable for a VAR, and back to the original units."""

from climvar.preprocess.preparation import anomalies, prepare, prepare_like
from climvar.preprocess.recipe import Recipe
from climvar.preprocess.restoration import restore, restore_future, scale_of
from climvar.preprocess.state import recipe_of

__all__ = [
    "Recipe",
    "anomalies",
    "prepare",
    "prepare_like",
    "recipe_of",
    "restore",
    "restore_future",
    "scale_of",
]
