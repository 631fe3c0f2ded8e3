"""Text tables to Datasets."""

from climvar.ingest.tables.reading import read_table

__all__ = ["read_table"]
