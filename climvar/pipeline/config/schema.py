"""The keys of a pipeline file. Paths stay as written; `Pipeline.resolve` makes them absolute."""

import glob
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PlainValidator,
    PositiveFloat,
    PositiveInt,
    PrivateAttr,
    SerializerFunctionWrapHandler,
    TypeAdapter,
    ValidationError,
    field_serializer,
    model_serializer,
    model_validator,
)

from climvar.core.defaults import MIN_COVERAGE, Period, Step
from climvar.pipeline.config.fit_section import FitSection, LagOrder
from climvar.pipeline.config.sections import AnyCase, OneOrMore, Pair, Section, Text

Lags = int | Literal["auto"]


def _number_or_label(value: Any) -> Any:
    """A coordinate value to select. Leading zeros mark a label, such as ERA5's 0001."""
    if isinstance(value, str) and re.fullmatch(r"[-+]?(0|[1-9]\d*)(\.\d*)?([eE][-+]?\d+)?", value):
        return int(value) if value.lstrip("+-").isdigit() else float(value)
    return [_number_or_label(item) for item in value] if isinstance(value, list) else value


def _file_or_rows(value: Any) -> Any:
    try:
        return value if isinstance(value, str) else TypeAdapter(list[list[bool]]).validate_python(value)
    except ValidationError:
        raise ValueError("Expected the name of a file, or rows of 0 and 1.") from None


def _codes_or_false(value: Any) -> Any:
    items = value if isinstance(value, list) else [value]
    if [str(item).lower() for item in items] == ["false"]:
        return False
    try:
        return TypeAdapter(list[float]).validate_python(items)
    except ValidationError:
        raise ValueError(f"Expected numbers, or false, but found {value!r}.") from None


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
Year = Annotated[int, Field(ge=0, le=9999)]
Latitude = Annotated[float, Field(ge=-90, le=90)]
Names = Annotated[OneOrMore[Text], Field(min_length=1)]


class DataItem(Section):
    """An item of `data`: a source of the manifest, or the user's own files."""

    source: AnyCase[Text] | None = None
    path: Names | None = None
    variables: Names | None = None
    select: dict[str, Annotated[Any, BeforeValidator(_number_or_label)]] | None = None
    sites: Text | None = None
    missing: Annotated[list[float] | Literal[False], PlainValidator(_codes_or_false)] | None = None
    rename: dict[str, Text] | None = None
    base_url: Text | None = None
    version: Text | None = None

    @classmethod
    def from_shorthand(cls, value: Any) -> Any:
        return {"path": value}

    @model_validator(mode="after")
    def _has_source_or_path(self) -> Self:
        if self.source is None and self.path is None:
            raise ValueError("Give a source (such as cru_ts) or the path of your own files.")
        return self


class Years(Section):
    """The years to analyse: from `start` to `end`, or a moving window of the `last` so many."""

    start: Year | None = None
    end: Year | None = None
    last: PositiveInt | None = None

    @classmethod
    def from_shorthand(cls, value: Any) -> Any:
        text = " ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
        years = re.split(r"[\s:–-]+", text.strip())
        if len(years) > 2:
            raise ValueError(f"Expected the first and the last year, as in [2001, 2010], but found {text!r}.")
        return {"start": years[0], "end": years[-1]}

    @model_validator(mode="after")
    def _is_one_window(self) -> Self:
        if self.model_fields_set not in ({"start", "end"}, {"last"}):
            raise ValueError("Give either [first, last] or a moving window such as {last: 30}.")
        if self.fixed and self.fixed[0] > self.fixed[1]:
            raise ValueError(f"{self.start} is after {self.end}. Give the earlier year first.")
        return self

    @property
    def fixed(self) -> tuple[int, int] | None:
        return None if self.start is None or self.end is None else (self.start, self.end)


class Region(Section):
    """A box in degrees, or a file of polygons."""

    west: float | None = None
    east: float | None = None
    south: Latitude | None = None
    north: Latitude | None = None
    polygons: Text | None = None

    @classmethod
    def from_shorthand(cls, value: Any) -> Any:
        if isinstance(value, str):
            return {"polygons": value}
        return dict(zip(("west", "east", "south", "north"), value, strict=True)) if len(value) == 4 else {}

    @model_validator(mode="after")
    def _is_box_or_polygons(self) -> Self:
        if self.model_fields_set not in ({"west", "east", "south", "north"}, {"polygons"}):
            raise ValueError("Give either all of west, east, south and north, or a file of polygons.")
        if self.south is not None and self.north is not None and self.south > self.north:
            raise ValueError(
                f"South ({self.south:g}) is above north ({self.north:g}). "
                "The order is west, east, south, north."
            )
        return self


class ZoneMap(Section):
    """Climate zones from a file of polygons, or from two variables of the data."""

    polygons: Text | None = None
    temperature: Text | None = None
    precipitation: Text | None = None

    @classmethod
    def from_shorthand(cls, value: Any) -> Any:
        if isinstance(value, str):
            return {"polygons": value}
        return {"temperature": value[0], "precipitation": value[1]} if len(value) == 2 else {}

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if self.model_fields_set not in ({"temperature", "precipitation"}, {"polygons"}):
            raise ValueError(
                "Give either a file of polygons, or the temperature and precipitation variables."
            )
        return self


class Locations(Section):
    """The arguments of `climvar.sample_locations`."""

    count: PositiveInt | None = None
    zones: Names | None = None
    seed: NonNegativeInt = 0
    zone_map: ZoneMap | None = None


class Graph(Section):
    """The arguments of `climvar.spatial_graph`."""

    cutoff: NonNegativeFloat = 0.2
    radius_km: NonNegativeFloat | None = None
    neighbors: NonNegativeInt | None = None
    mask: Annotated[str | list[list[bool]], PlainValidator(_file_or_rows)] | None = None
    weights: AnyCase[Literal["distance", "jaccard"]] = "distance"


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


class Figures(Section):
    """Which edge maps to draw, a latitude to mark, whether networks show same-step dependence, and the formats."""

    pairs: list[Pair] | None = None
    parallel: Latitude | None = None
    same_step: bool = False
    formats: OneOrMore[AnyCase[Literal["png", "pdf", "svg"]]] = Field(default=["png"])


class Pipeline(Section):
    """A whole pipeline file. docs/pipeline.md describes every key."""

    title: Text | None = None
    data: Annotated[OneOrMore[DataItem], Field(min_length=1)]
    years: Years | None = None
    resolution: PositiveFloat | None = None
    min_coverage: Annotated[float, Field(ge=0, le=1)] = MIN_COVERAGE
    step: AnyCase[Step] = "month"
    regions: dict[Text, Region] = Field(default_factory=dict)
    locations: Locations = Field(default_factory=Locations)
    graph: Graph = Field(default_factory=Graph)
    analyses: Annotated[dict[Text, Analysis], Field(min_length=1)] = Field(
        default_factory=lambda: {"default": Analysis()}
    )
    figures: Figures = Field(default_factory=Figures)

    _file: Path | None = PrivateAttr(default=None)

    def read_from(self, file: Path) -> Self:
        """Set the file that this pipeline is named after, and that its paths are relative to."""
        self._file = file.absolute()
        return self

    @property
    def name(self) -> str:
        return self._file.stem if self._file else "run"

    @property
    def folder(self) -> Path:
        return self._file.parent if self._file else Path()

    def resolve(self, path: str) -> Path:
        """A path or glob of the pipeline file, which is relative to that file."""
        written = os.path.expanduser(path.replace("\\", "/"))  # noqa: PTH111 (pathlib raises on ~unknown)
        is_glob = re.search(r"[*?[]", written) and not os.path.lexists(self.folder / written)
        return Path(glob.escape(str(self.folder)) if is_glob else self.folder) / written
