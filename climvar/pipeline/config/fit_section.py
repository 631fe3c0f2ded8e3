"""The `fit:` section of a pipeline file, with a key for each field of `FitSettings`."""

from typing import Annotated, Any

from annotated_types import Ge
from pydantic import (
    ConfigDict,
    Field,
    PlainValidator,
    PositiveInt,
    TypeAdapter,
    ValidationError,
    create_model,
)

from climvar.model.settings import FitSettings
from climvar.pipeline.config.fit_fields import FIT_FIELDS, FitField
from climvar.pipeline.config.sections import AnyCase, OneOrMore, Pair, Section, Text


def _key_type(field: FitField) -> Any:
    """The pydantic type that reads this setting as people write it: in any case, and a list of one as its item."""
    kind = _value_type(field)
    if field.is_list:
        # A bare [a, b] is not taken for a list of one pair: it could be two pairs that lack their targets.
        kind = list[kind] if field.is_pair else OneOrMore[kind]  # type: ignore[valid-type]
    if field.allows_auto:
        kind = Annotated[field.value_type | str, _or_auto(kind, _expected(field))]
    return kind | None if field.allows_none else kind


def _value_type(field: FitField) -> Any:
    if field.is_pair:
        return Pair
    if field.is_choice:
        return AnyCase[field.value_type]  # type: ignore[misc, name-defined]
    if _is_count(field):
        return PositiveInt
    kind = Text if field.value_type is str else field.value_type
    return Annotated[kind, *field.bounds] if field.bounds else kind


def _is_count(field: FitField) -> bool:
    return field.value_type is int and field.bounds == (Ge(1),)


def _expected(field: FitField) -> str:
    """What a setting takes besides "auto", in words."""
    if _is_count(field):
        return "a whole number from 1"
    return "true, false" if field.value_type is bool else "a value in its range"


def _or_auto(kind: Any, expected: str) -> PlainValidator:
    """Accept `kind` or "auto", with one message for both where pydantic would give two."""

    def check(value: Any) -> Any:
        if isinstance(value, str) and value.strip().lower() == "auto":
            return "auto"
        try:
            return TypeAdapter(kind, config=ConfigDict(allow_inf_nan=False)).validate_python(value)
        except ValidationError:
            raise ValueError(f"Expected {expected}, or auto, but found {value!r}.") from None

    return PlainValidator(check)


_OF_THE_LINK_TEST = ("lags", "months", "forbid", "drivers", "significance")
LagOrder: Any = _key_type(FIT_FIELDS["lags"])

_keys: dict[str, Any] = {name: (_key_type(field), field.default) for name, field in FIT_FIELDS.items()}
_FitKeys: Any = create_model("_FitKeys", __base__=Section, **_keys)


class FitSection(_FitKeys):
    """The arguments of `climvar.fit`."""

    # Left out of dumps, where the analysis lists its lag orders.
    lags: LagOrder = Field(default=FIT_FIELDS["lags"].default, exclude=True)

    @property
    def for_the_estimator(self) -> list[str]:
        """The keys that differ from their defaults, and that `find_links` has no use for."""
        return [
            name
            for name, value in self
            if name not in _OF_THE_LINK_TEST and value != FIT_FIELDS[name].default
        ]

    @property
    def settings(self) -> FitSettings:
        return FitSettings(**dict(self))
