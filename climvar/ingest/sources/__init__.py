"""Data by name: the manifest's sources, downloaded into a cache, and plain paths beside them."""

from climvar.ingest.sources.fetching import fetch
from climvar.ingest.sources.opening import open_requests
from climvar.ingest.sources.request import Request, describe

__all__ = ["Request", "describe", "fetch", "open_requests"]
