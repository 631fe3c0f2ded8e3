"""Data by name: the manifest's sources, downloaded into a cache, and plain paths beside them."""

from climvar.ingest.sources.cache import fetch
from climvar.ingest.sources.request import Request, describe, open_requests

__all__ = ["Request", "describe", "fetch", "open_requests"]
