"""The keys of data_manifest.yaml, and of the user's own manifest."""

import os
import re
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import yaml
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    NonNegativeFloat,
    StringConstraints,
    ValidationError,
    model_validator,
)

from climvar.core.errors import InputError, unknown
from climvar.core.files import shipped
from climvar.ingest.tables.text import read_text

MANIFEST_VARIABLE = "CLIMVAR_MANIFEST"

# A source's name becomes a folder of the cache, and part of an environment variable.
_Name = Annotated[str, StringConstraints(pattern=r"^[a-z0-9_]+$")]
_Url = Annotated[str, StringConstraints(pattern=r"^https?://[^/]+/")]
_Month = Annotated[str, StringConstraints(pattern=r"^\d{4}-\d\d$")]
_Choice = Annotated[int | float | str, Field(union_mode="left_to_right")]


class _Keys(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Variable(_Keys):
    in_file: str | None = None
    units: str | None = None
    long_name: str | None = None
    fields: dict[str, str] = {}


class Version(_Keys):
    first_year: int | None = None
    last_year: int | None = None
    fields: dict[str, str] = {}


class Files(_Keys):
    """One way in which the provider divides the data. Each of `urls` leads to the same file."""

    urls: Annotated[list[_Url], Field(min_length=1)]
    per: Literal["record", "decade", "year", "month"] = "record"
    link: re.Pattern[str] | None = None
    name: str | None = None
    fields_from: dict[_Month, dict[str, str]] = {}


class Entry(Version):
    title: str
    version: str | None = None
    licence: str | None = None
    citation: str | None = None
    versions: dict[str, Version] = {}
    variables: Annotated[dict[str, Variable], Field(min_length=1)]
    files: list[Files] = []
    bundled: str | None = None
    sha256: dict[str, Annotated[str, StringConstraints(pattern=r"^[0-9a-fA-F]{64}$", to_lower=True)]] = {}
    expires_days: NonNegativeFloat | None = None
    login: Literal["earthdata"] | None = None
    fallback: str | None = None
    select: dict[str, _Choice] = {}
    first_of: list[str] = []

    @model_validator(mode="after")
    def _says_where_its_data_is(self) -> Self:
        if bool(self.files) == bool(self.bundled):
            raise ValueError("give `files`, with the addresses of the data")
        return self

    def name_in_file(self, variable: str) -> str:
        return self.variables[variable].in_file or variable


class _Manifest(_Keys):
    sources: dict[_Name, Entry]


class _TextLoader(yaml.SafeLoader):
    """Leaves scalars as text, so that version 4.10 is not the number 4.1."""

    yaml_implicit_resolvers: Any = {"<": yaml.SafeLoader.yaml_implicit_resolvers["<"]}  # noqa: RUF012


def entries() -> dict[str, Entry]:
    """The shipped sources, then those of the user's manifest, which win."""
    paths = [shipped("data_manifest.yaml")]
    if own := os.environ.get(MANIFEST_VARIABLE):
        paths.append(Path(own).expanduser())
        if not paths[-1].is_file():
            raise InputError(f"{MANIFEST_VARIABLE} names {own}, which is not a file. Correct or unset it.")
    return {name: entry for path in paths for name, entry in _parse(read_text(path), path).items()}


def find_entry(source: str, version: str | None = None) -> Entry:
    """A source's entry, with the years and fields of the version asked for."""
    known = entries()
    if source not in known:
        raise unknown("source", source, known)
    entry = known[source]
    version = version or entry.version
    if version in entry.versions:
        own = entry.versions[version]
        changes = own.model_dump(exclude_unset=True) | {"fields": entry.fields | own.fields}
        return entry.model_copy(update={"version": version, **changes})
    in_address = any("{version}" in url for files in entry.files for url in files.urls)
    if entry.versions or (version != entry.version and not in_address):
        raise unknown(f"version of {source}", version, entry.versions or [entry.version])
    return entry.model_copy(update={"version": version})


@lru_cache(maxsize=4)
def _parse(text: str, path: Path) -> dict[str, Entry]:
    try:
        return _Manifest.model_validate(yaml.load(text, _TextLoader)).sources
    except yaml.YAMLError as error:
        raise InputError(f"{path} is not valid YAML: {' '.join(str(error).split())}. Correct it.") from error
    except ValidationError as error:
        first = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        where = ".".join(map(str, first["loc"])) or "the top"
        problem = "this key is unknown" if first["type"] == "extra_forbidden" else first["msg"]
        raise InputError(f"{path}, at {where}: {problem}. The keys are listed in docs/data.md.") from error
