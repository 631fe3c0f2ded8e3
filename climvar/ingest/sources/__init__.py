"""Data by name: the manifest's sources, and plain paths beside them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr
import yaml

from climvar.errors import unknown
from climvar.files import shipped
from climvar.ingest.combine import combine
from climvar.ingest.paths import expand_paths
from climvar.ingest.reader import read_piece


@dataclass(frozen=True)
class Request:
    """One `data:` item of a pipeline."""

    source: str | None = None
    path: Any = None
    variables: Sequence[str] | None = None
    select: Mapping[str, Any] | None = None
    sites: Any = None
    missing: Any = None
    rename: Mapping[str, str] | None = None
    base_url: str | None = None
    version: str | None = None


def describe(request: Request) -> dict[str, Any]:
    if request.source is None:
        return {}
    sources = yaml.safe_load(shipped("data_manifest.yaml").read_text())["sources"]
    if request.source not in sources:
        raise unknown("source", request.source, sources)
    return dict(sources[request.source])


def fetch(request: Request, years: tuple[int, int] | None) -> list[Path]:
    return expand_paths(request.path or Path(__file__).parents[2] / "data" / describe(request)["bundled"])


def open_requests(
    requests: Sequence[Request],
    files: Sequence[Sequence[Path]],
    *,
    region: Any = None,
    years: tuple[int, int] | None = None,
    resolution: float | None = None,
) -> xr.Dataset:
    pieces = []
    for request, paths in zip(requests, files, strict=True):
        options = {name: getattr(request, name) for name in ("variables", "select", "sites", "missing")}
        for path in paths:
            piece = read_piece(path, region=region, years=years, **options)
            pieces.append((path.name, piece.rename(request.rename or {})))
    return combine(pieces, resolution=resolution)
