"""Files to one Dataset on a regular time step.

`open_data` (datasets.py) opens each file or object (opening.py) and reads it as a `Piece` (pieces.py), with the
help of gridded/ for NetCDF, GRIB and Zarr and tables/ for text. align/ joins the pieces. sources/ downloads
named products. fields.py, time_intervals.py and places.py define the records that they all share.
"""

from climvar.ingest.datasets import demo_data, open_data

__all__ = ["demo_data", "open_data"]
