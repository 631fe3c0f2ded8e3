"""What all sections of a pipeline file share: forgiving keys, and errors in the user's terms."""

import re
from collections.abc import Callable, Mapping
from typing import Annotated, Any, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    StringConstraints,
    ValidationError,
    model_validator,
)

from climvar.core.errors import InputError, unknown

Item = TypeVar("Item")
Where = tuple[str | int, ...]


def plain_key(key: str) -> str:
    """A key in the schema's spelling.

    >>> plain_key(" Radius KM ")
    'radius_km'
    """
    return re.sub(r"[\s-]+", "_", key.strip().lower())


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


Text = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]
OneOrMore = Annotated[list[Item], BeforeValidator(_as_list)]
AnyCase = Annotated[Item, BeforeValidator(_lower)]


class BadKeyError(ValueError):
    """A key that its section cannot take. It carries the key, so that its line can be named."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


class Section(BaseModel):
    """A mapping with known keys. A key left empty takes its default."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    @classmethod
    def from_shorthand(cls, value: Any) -> Any:
        """The mapping that a scalar or a list stands for, in sections that allow one."""
        return value

    @model_validator(mode="before")
    @classmethod
    def _tidy_keys(cls, value: Any) -> Any:
        if value is None:
            return {}
        if not isinstance(value, Mapping | cls):
            value = cls.from_shorthand(value)
        if not isinstance(value, Mapping):
            return value
        tidy: dict[str, Any] = {}
        for key, item in value.items():
            name = plain_key(key)
            if name.isdigit() and item is None:
                raise BadKeyError(key, f"A comma cuts {key} off the number before it. Use a decimal point.")
            if name not in cls.model_fields:
                raise BadKeyError(key, str(unknown("key", key, cls.model_fields)))
            if name in tidy:
                raise BadKeyError(key, f"The key {name!r} is given twice. Keep one.")
            tidy[name] = item
        return {name: item for name, item in tidy.items() if item is not None}


def first_fault(error: ValidationError, place: Callable[[Where], str]) -> InputError:
    """One of pydantic's findings as a sentence. `place` says where the user wrote that value."""
    fault = error.errors()[0]
    where, cause = fault["loc"], fault.get("ctx", {}).get("error")
    if isinstance(cause, BadKeyError):
        where = (*where, cause.key)
    if cause is not None:
        sentence = str(cause)
    elif fault["type"] == "missing":
        sentence = "This is required. Add it."
    elif fault["type"] in ("model_type", "dict_type"):
        sentence = f"Expected keys with values, as in 'key: value', but found {fault['input']!r}."
    elif fault["type"] in ("too_short", "string_too_short"):
        sentence = "This is empty. Fill it in or remove it."
    else:
        wanted = fault["msg"].split(", unable to")[0].replace("Input should be", "Expected")
        sentence = f"{wanted.replace('a valid boolean', 'true or false')}, but found {fault['input']!r}."
    return InputError(f"{place(where)}: {sentence}")
