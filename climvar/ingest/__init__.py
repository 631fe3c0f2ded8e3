"""Files to monthly Datasets."""

from climvar.ingest.opening import open_data

__all__ = ["open_data"]
