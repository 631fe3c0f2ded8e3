"""The fields of `FitSettings`, described for the `fit:` section of a pipeline and the flags of `climvar fit`.

The command line reads this module before it answers `--help`, so only light modules may be imported here.
"""

from collections.abc import Sequence
from dataclasses import Field, dataclass, fields
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from climvar.model.settings import FitSettings


@dataclass(frozen=True)
class FitField:
    """One setting of a fit.

    Attributes
    ----------
    name, default, help, metavar
        As `FitSettings` declares them.
    value_type
        The type of the value, or of each item of a list: bool, int, float, str, a Literal of words, or a pair
        of names.
    bounds
        The `annotated_types` constraints on such a value.
    is_list, allows_auto, allows_none
        Whether the setting is a Sequence, and whether it may also be "auto" or None.
    """

    name: str
    default: Any
    help: str
    metavar: str | None
    value_type: Any
    bounds: tuple[Any, ...]
    is_list: bool
    allows_auto: bool
    allows_none: bool

    @property
    def is_choice(self) -> bool:
        return get_origin(self.value_type) is Literal

    @property
    def is_pair(self) -> bool:
        return self.value_type == tuple[str, str]


def describe_field(field: Field[Any]) -> FitField:
    """Take a field's annotation apart. Raise TypeError if it cannot be written as a key and a flag."""
    members = get_args(field.type) if get_origin(field.type) in (Union, UnionType) else (field.type,)
    value_type, *others = (member for member in members if member not in (NoneType, Literal["auto"]))
    is_list = get_origin(value_type) is Sequence
    if is_list:
        (value_type,) = get_args(value_type)
    value_type, *bounds = get_args(value_type) if get_origin(value_type) is Annotated else (value_type,)
    described = FitField(
        name=field.name,
        default=field.default,
        help=field.metadata["help"],
        metavar=field.metadata["metavar"],
        value_type=value_type,
        bounds=tuple(bounds),
        is_list=is_list,
        allows_auto=Literal["auto"] in members,
        allows_none=NoneType in members,
    )
    is_scalar = value_type in (bool, int, float, str) or described.is_choice
    if others or not (is_scalar or (is_list and described.is_pair)) or (is_list and described.allows_auto):
        raise TypeError(f"The setting {field.name!r} has a type that no key or flag can take: {field.type}.")
    return described


FIT_FIELDS = {field.name: describe_field(field) for field in fields(FitSettings)}
