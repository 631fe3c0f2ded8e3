"""From monthly values to series fit for a VAR, and back."""

from climvar.preprocess.backward import restore, restore_future, scale_of
from climvar.preprocess.forward import prepare, prepare_like
from climvar.preprocess.state import steps_of
from climvar.preprocess.steps import Steps

__all__ = ["Steps", "prepare", "prepare_like", "restore", "restore_future", "scale_of", "steps_of"]
