"""A sheet of a workbook as CSV text, for the readers of text tables."""

import csv
import datetime
import io
from pathlib import Path

from python_calamine import CalamineError, CalamineWorkbook

from climvar.core.errors import InputError, listing, unknown, warn


def sheet_text(path: Path, chosen: object, label: str) -> str:
    """The `chosen` sheet, or else the one with the most numbers, of an Excel or OpenDocument file."""
    try:
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            sheets = {name: book.get_sheet_by_name(name).to_python(False) for name in book.sheet_names}
    except CalamineError as error:
        raise InputError(
            f"{label} cannot be read as a workbook ({error}). If it is one, save the sheet as CSV."
        ) from error
    numbers = {
        name: sum(isinstance(cell, int | float) for row in rows for cell in row)
        for name, rows in sheets.items()
        if rows
    }
    if not numbers:
        raise InputError(f"{label} has only empty sheets. Export or download it again.")
    name = max(numbers, key=numbers.__getitem__) if chosen is None else str(chosen)
    if name not in numbers:
        raise unknown("sheet", name, numbers)
    if chosen is None and (others := [other for other in numbers if other != name and numbers[other]]):
        warn(
            f"Only the sheet {name!r} of {label} was read, not {listing(map(repr, others))}. "
            f"Choose one as in select={{'sheet': {others[0]!r}}}."
        )
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell_text, row) for row in sheets[name])
    return text.getvalue()


def _cell_text(cell: object) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")  # years and station numbers are stored as floats
    return cell.isoformat() if isinstance(cell, datetime.date) else str(cell)
