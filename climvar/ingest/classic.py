"""The size that a classic NetCDF file's header promises.

The NetCDF library reads the missing end of a cut-short classic file as zeros, without complaint.
"""

import math
from pathlib import Path
from typing import BinaryIO

_TYPE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}


class _Header:
    """Reads the fields of a CDF-1, CDF-2 or CDF-5 header in order."""

    def __init__(self, file: BinaryIO) -> None:
        self.file = file
        version = self.integer(4) & 0xFF
        self.count_bytes = 8 if version == 5 else 4
        self.offset_bytes = 4 if version == 1 else 8

    def integer(self, size: int) -> int:
        field = self.file.read(size)
        if len(field) < size:
            raise EOFError("it ends inside its header")
        return int.from_bytes(field, "big")

    def count(self) -> int:
        return self.integer(self.count_bytes)

    def entries(self) -> range:
        self.integer(4)  # the tag that says which list this is
        return range(self.count())

    def skip_array(self, item_bytes: int = 1) -> None:
        self.file.seek(_padded(self.count() * item_bytes), 1)

    def skip_attributes(self) -> None:
        for _ in self.entries():
            self.skip_array()
            self.skip_array(_TYPE_BYTES[self.integer(4)])


def _padded(size: int) -> int:
    return size + -size % 4


def promised_bytes(path: Path) -> int:
    """Where the last value of the file ends. Raises EOFError or LookupError on a broken header."""
    with path.open("rb") as file:
        header = _Header(file)
        records = header.count()
        lengths = []
        for _ in header.entries():
            header.skip_array()
            lengths.append(header.count())
        header.skip_attributes()
        fixed: list[tuple[int, int]] = []
        per_record: list[tuple[int, int]] = []
        for _ in header.entries():
            header.skip_array()
            shape = [lengths[header.count()] for _ in range(header.count())]
            header.skip_attributes()
            size = _TYPE_BYTES[header.integer(4)] * math.prod(length for length in shape if length)
            header.count()  # the stored size, which overflows for large variables
            (per_record if shape[:1] == [0] else fixed).append((header.integer(header.offset_bytes), size))
    ends = [begin + size for begin, size in fixed]
    count_unknown = records == 256**header.count_bytes - 1
    if per_record and records and not count_unknown:
        # Records are padded unless they hold a single variable.
        stride = sum(_padded(size) for _, size in per_record) if len(per_record) > 1 else per_record[0][1]
        ends += [begin + (records - 1) * stride + size for begin, size in per_record]
    return max(ends, default=0)
