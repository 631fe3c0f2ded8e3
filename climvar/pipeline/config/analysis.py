"""The keys of one analysis in a pipeline file: its preparation, its fit and its bootstrap."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeInt,
    SerializerFunctionWrapHandler,
    TypeAdapter,
    ValidationError,
    field_serializer,
    model_serializer,
    model_validator,
)

from climvar.core.defaults import Period
from climvar.pipeline.config.fit_section import FitSection, LagOrder
from climvar.pipeline.config.sections import AnyCase, OneOrMore, Section

Lags = int | Literal["auto"]


def _switch_or_keys(value: Any) -> Any:
    """True stands for a section with its defaults, and false for none."""
    if isinstance(value, Mapping | Section):
        return value
    try:
        return {} if TypeAdapter(bool).validate_python(value) else None
    except ValidationError:
        raise ValueError(f"Expected true, false or keys with values, but found {value!r}.") from None


def _switch_or_seasonal(value: Any) -> Any:
    try:
        return (
            "seasonal"
            if str(value).strip().lower() == "seasonal"
            else TypeAdapter(bool).validate_python(value)
        )
    except ValidationError:
        raise ValueError(f"Expected true, false or seasonal, but found {value!r}.") from None


Normalize = Annotated[bool | Literal["seasonal"], BeforeValidator(_switch_or_seasonal)]


class Prepare(Section):
    """The arguments of `climvar.prepare`."""

    period: AnyCase[Period] = "quarter"
    deseasonalize: bool = True
    detrend: bool = False
    difference: bool = True
    normalize: Normalize = True


class Anomalies(Section):
    """The arguments of `climvar.anomalies`."""

    detrend: bool = True
    normalize: Normalize = True


class Bootstrap(Section):
    """The arguments of `Fit.bootstrap`."""

    n: Annotated[int, Field(ge=2)] = 200
    seed: NonNegativeInt = 0
    level: Annotated[float, Field(gt=0, lt=1)] = 0.9

    @classmethod
    def from_shorthand(cls, value: Any) -> Any:
        return {"n": value}


class Analysis(Section):
    """One preparation and one estimator, fitted at each lag order."""

    prepare: Prepare = Field(default_factory=Prepare)
    anomalies: Annotated[Anomalies | None, BeforeValidator(_switch_or_keys)] = None
    fit: FitSection = Field(default_factory=FitSection)
    lags: Annotated[OneOrMore[LagOrder], Field(min_length=1)] | None = None
    bootstrap: Bootstrap | None = None
    find_links: bool = False

    @model_validator(mode="after")
    def _find_links_needs_no_fit(self) -> Self:
        if not self.find_links:
            return self
        unused = [*self.fit.for_the_estimator, *["bootstrap"] * bool(self.bootstrap)]
        unused += ["lags 'auto'"] * ("auto" in self.lag_orders)
        if unused:
            raise ValueError(f"find_links fits no model, so it cannot go with {unused[0]}. Keep one.")
        return self

    @model_validator(mode="after")
    def _lags_given_once(self) -> Self:
        if self.lags and "lags" in self.fit.model_fields_set:
            raise ValueError("lags is given both here and under fit. Keep one.")
        return self

    @model_validator(mode="after")
    def _prepared_one_way(self) -> Self:
        if self.anomalies and self.prepare.model_fields_set:
            raise ValueError("anomalies takes the place of prepare. Keep one.")
        return self

    @model_serializer(mode="wrap")
    def _only_the_preparation_used(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Leave out the other, which would mislead a reader of the record."""
        unused = "prepare" if self.anomalies else "anomalies"
        return {key: value for key, value in dump(self).items() if key != unused}

    @property
    def lag_orders(self) -> list[Lags]:
        return list(dict.fromkeys(self.lags or [self.fit.lags]))

    @field_serializer("lags")
    def _lags_as_used(self, _: object) -> list[Lags]:
        return self.lag_orders
