"""A file of coordinates, for tables that only name their sites."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from climvar.core.errors import InputError, listing
from climvar.ingest.tables.cells import split_cells
from climvar.ingest.tables.header import find_roles, normalize_name
from climvar.ingest.tables.numbers import Numbers
from climvar.ingest.tables.text import read_text

SitesLike: TypeAlias = str | os.PathLike[str] | pd.DataFrame


class Sites:
    """The coordinates of named sites.

    Names match whatever their case, accents, spaces and punctuation, and may be in any column.
    """

    def __init__(self, sites: SitesLike) -> None:
        if isinstance(sites, pd.DataFrame):
            numbered = isinstance(sites.index, pd.RangeIndex) and sites.index.name is None
            self._cells = split_cells(sites.to_csv(index=not numbered), Path("sites"))
        elif isinstance(sites, str | os.PathLike):
            path = Path(sites).expanduser()
            self._cells = split_cells(read_text(path), path)
        else:
            raise InputError(f"sites must be a file or a DataFrame, not a {type(sites).__name__}.")
        self._roles = find_roles(self._cells.headers)
        if "lat" not in self._roles or "lon" not in self._roles:
            raise InputError(
                f"{self._cells.path} has no latitude and longitude among {listing(self._cells.headers)}. "
                "A file of sites needs the columns site, lat and lon."
            )

    def contains(self, names: Sequence[str]) -> list[bool]:
        known = set(map(normalize_name, self._labels(names)))
        return [normalize_name(name) in known for name in names]

    def positions(self, names: Sequence[str], table: Path) -> tuple[np.ndarray, np.ndarray]:
        """Latitude and longitude for each of the names."""
        cells, labels = self._cells, self._labels(names)
        exact: dict[str, list[int]] = {}
        loose: dict[str, list[int]] = {}
        for row, label in enumerate(labels):
            exact.setdefault(label, []).append(row)
            loose.setdefault(normalize_name(label), []).append(row)
        matches = [exact.get(name) or loose.get(normalize_name(name), []) for name in names]
        absent = [name for name, rows in zip(names, matches, strict=True) if not rows]
        if absent:
            raise InputError(
                f"{cells.path} has no coordinates for {listing(map(repr, absent))}, named in {table.name}. "
                "Add them, or correct the spelling."
            )
        counts = np.array([len(rows) for rows in matches])
        used = Numbers(cells.rows(np.concatenate(matches)))
        places = np.column_stack([used.degrees(self._roles[axis][0], axis) for axis in ("lat", "lon")])
        first = places[counts.cumsum() - counts]
        differs = (places != first.repeat(counts, axis=0)).any(axis=1)
        if differs.any():
            name = str(np.repeat(names, counts)[differs][0])
            raise InputError(f"{cells.path} gives {name!r} more than one position. Keep one.")
        return first[:, 0], first[:, 1]

    def _labels(self, names: Sequence[str]) -> list[str]:
        """The column that holds the most of these names."""
        wanted = set(map(normalize_name, names))
        order = dict.fromkeys([*self._roles.get("site", []), *range(len(self._cells.headers))])
        columns = [self._cells.grid[:, column].tolist() for column in order]
        return max(columns, key=lambda labels: len(wanted.intersection(map(normalize_name, labels))))
