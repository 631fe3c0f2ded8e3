"""A fit as files for other tools: CSV, GraphML and GeoPackage."""

import io
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    from climvar.model.result import Fit

FIT_FILE = "fit.nc"
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def csv_bytes(table: pd.DataFrame) -> bytes:
    r"""UTF-8 CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe.

    >>> csv_bytes(pd.DataFrame({"source": ["=1+1"], "effect": [-0.5]}))
    b"source,effect\n'=1+1,-0.5\n"
    """
    texts = {name: table[name].map(_as_text) for name in table.select_dtypes(exclude=["number", "bool"])}
    return table.assign(**texts).to_csv(index=False, lineterminator="\n").encode()


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell


def export_fit(fit: "Fit") -> dict[str, bytes]:
    """The contents of a fit's folder, by file name."""
    links = fit.links()
    with tempfile.TemporaryDirectory(prefix="climvar-") as scratch:
        fit.save(Path(scratch, FIT_FILE))
        files = {FIT_FILE: Path(scratch, FIT_FILE).read_bytes(), "links.csv": csv_bytes(links)}
    files |= {f"network_lag{lag}.graphml": _graphml(fit, lag) for lag in range(1, fit.lags + 1)}
    return files | {"edges.gpkg": _geopackage(fit, links)}


def _graphml(fit: "Fit", lag: int) -> bytes:
    import networkx as nx

    network = fit.to_networkx(lag)
    # GraphML has no missing value, and other readers reject "nan".
    for *_, attributes in network.edges(data=True):
        for name in [name for name, value in attributes.items() if pd.isna(value)]:
            del attributes[name]
    buffer = io.BytesIO()
    nx.write_graphml(network, buffer, named_key_ids=True)
    return buffer.getvalue()


def _geopackage(fit: "Fit", links: pd.DataFrame) -> bytes:
    import pyogrio

    selected = links[links["gamma"] != 0]
    # With no link selected, one empty table still gives the layer its columns.
    rows = (selected if len(selected) else links.head(1))[["lag", "source", "target"]]
    tables = [
        fit.edges(source, target, lag).assign(lag=lag, source=source, target=target)
        for lag, source, target in rows.itertuples(index=False)
    ]
    edges = pd.concat(tables, ignore_index=True)
    edges = edges[[*rows.columns, *edges.columns.drop(rows.columns)]]
    buffer = io.BytesIO()
    # The file would otherwise hold the time of writing, and equal results would not be equal files.
    pyogrio.set_gdal_config_options({"OGR_CURRENT_DATE": "2000-01-01T00:00:00.000Z"})
    try:
        pyogrio.write_dataframe(edges, buffer, layer="edges", driver="GPKG")
    finally:
        pyogrio.set_gdal_config_options({"OGR_CURRENT_DATE": None})
    return buffer.getvalue()
