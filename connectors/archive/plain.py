"""The fast way through a text table: pandas parses each block of lines that has one full row on every line.

Any other block is split row by row, which is several times slower and gives the same readings.
"""

from __future__ import annotations

import csv
import io
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from connectors.archive.batches import Row
from connectors.archive.spool import Floats

# pandas' quick conversion of text to a float is exact up to 15 digits. Longer numbers need Python's own conversion.
MOST_DIGITS_FOR_QUICK_CONVERSION = 15
_NEWLINE = ord("\n")
_QUOTE = ord('"')


@dataclass(frozen=True)
class PlainShape:
    """What a block must look like to be parsed by pandas, and which of its columns are wanted."""

    width: int  # cells in a row
    number_columns: Collection[int]
    text_columns: Collection[int]
    decimal_mark: str


class PlainBatch:
    def __init__(self, block: str, first_line: int, separator: str, frame: Any, shape: PlainShape) -> None:
        self._block = block
        self._separator = separator
        self._frame = frame
        self._shape = shape
        self._first_line = first_line
        self.lines = first_line + np.arange(len(frame), dtype=float)

    @cached_property
    def rows(self) -> list[Row]:
        """The block split row by row after all, which only unusual cells and error messages need."""
        reader = csv.reader(io.StringIO(self._block), delimiter=self._separator, skipinitialspace=True)
        return list(enumerate(reader, self._first_line))

    def cells(self, column: int) -> Sequence[str]:
        if column in self._shape.text_columns:
            return self._frame[column].tolist()
        if self._frame[column].dtype.kind == "O" and self._frame[column].map(type).isin([str]).any():
            return self._frame[column].fillna("").tolist()
        return [cells[column] for _, cells in self.rows]

    def numbers(self, column: int) -> tuple[Floats, str] | None:
        if self._frame[column].dtype.kind not in "if":
            return None
        values = self._frame[column].to_numpy(float)
        return None if np.isinf(values).any() else (values, self._shape.decimal_mark)


def parse_plain(block: str, first_line: int, separator: str, shape: PlainShape) -> PlainBatch | None:
    """The block, which ends with a line break, or None if it is not plain."""
    import pandas as pd

    encoded = block.encode()
    lengths = _cell_lengths(np.frombuffer(encoded, np.uint8), ord(separator), shape.width)
    if lengths is None or separator == shape.decimal_mark or "\0" in block or "\x1a" in block:
        return None
    number_columns = sorted(set(shape.number_columns) - set(shape.text_columns))
    has_long_numbers = lengths[:, number_columns].max(initial=0) > MOST_DIGITS_FOR_QUICK_CONVERSION
    try:
        frame = pd.read_csv(
            io.BytesIO(encoded),
            sep=separator,
            header=None,
            usecols=[*number_columns, *shape.text_columns],
            dtype=dict.fromkeys(shape.text_columns, object),
            decimal=shape.decimal_mark,
            float_precision="round_trip" if has_long_numbers else None,
            keep_default_na=False,
            na_values={column: [""] for column in number_columns},
            skipinitialspace=True,
            low_memory=False,
        )
    except ValueError:
        return None
    if len(frame) != len(lengths):
        return None
    return PlainBatch(block, first_line, separator, frame, shape)


def _cell_lengths(block: NDArray[np.uint8], separator: int, width: int) -> NDArray[np.intp] | None:
    """The length in bytes of every cell, by row and column.

    None if a line is not one whole row of ``width`` cells, or if it holds nothing but separators.
    """
    ends = np.flatnonzero((block == separator) | (block == _NEWLINE))
    if len(quotes := np.flatnonzero(block == _QUOTE)):
        is_quoted = np.searchsorted(quotes, ends) % 2 == 1
        if (block[ends[is_quoted]] == _NEWLINE).any():
            return None
        ends = ends[~is_quoted]
    if len(ends) % width:
        return None
    ends_line = (block[ends] == _NEWLINE).reshape(-1, width)
    if not ends_line[:, -1].all() or ends_line[:, :-1].any():
        return None
    lengths = (np.diff(ends, prepend=-1) - 1).reshape(-1, width)
    return lengths if lengths.any(axis=1).all() else None
