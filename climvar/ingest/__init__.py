"""Files to monthly Datasets."""

from climvar.ingest.demo import demo_data
from climvar.ingest.opening import open_data

__all__ = ["demo_data", "open_data"]
