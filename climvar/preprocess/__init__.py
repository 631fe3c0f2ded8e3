"""From monthly values to series fit for a VAR, and back."""

from climvar.preprocess.backward import restore, restore_future, scale_of
from climvar.preprocess.forward import prepare, prepare_like
from climvar.preprocess.recipe import Recipe
from climvar.preprocess.state import recipe_of

__all__ = ["Recipe", "prepare", "prepare_like", "recipe_of", "restore", "restore_future", "scale_of"]
