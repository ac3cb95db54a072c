"""The fast path for large text tables: pandas parses each plain block, which has one full row on every line.

Any other block is split row by row, which is several times slower and gives the same readings.
"""

from __future__ import annotations

import csv
import io
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from connectors.tables.batches import Batch, Row
from connectors.tables.cell_codes import Floats

# pandas' conversion of text to a float is exact up to 15 digits. Longer numbers stay text, for Python to convert.
MOST_EXACT_DIGITS = 15
_NEWLINE = ord("\n")
_QUOTE = ord('"')


@dataclass(frozen=True)
class PlainShape:
    """What a block must look like to be parsed by pandas, and which of its columns are wanted."""

    titles: Sequence[str]  # of all columns
    number_columns: Collection[int]
    text_columns: Collection[int]
    decimal_mark: str | None  # None while the table has shown only whole numbers


class PlainBatch(Sequence[Row]):
    """A block that pandas has parsed. It also works as a list of rows, but only access by column is fast."""

    def __init__(self, block: str, first_line: int, separator: str, frame: Any, shape: PlainShape) -> None:
        self._block = block
        self._separator = separator
        self._frame = frame
        self._shape = shape
        self.lines = range(first_line, first_line + len(frame))

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, index: Any) -> Any:
        return self._rows[index]

    def __iter__(self) -> Iterator[Row]:
        return iter(self._rows)

    @cached_property
    def _rows(self) -> list[Row]:
        reader = csv.reader(io.StringIO(self._block, newline="\n"), delimiter=self._separator, skipinitialspace=True)
        return list(zip(self.lines, reader, strict=True))

    def cells(self, column: int) -> list[str]:
        """The column as text. If pandas has converted it to numbers, the block is split again, row by row."""
        if column in self._frame and self._frame[column].dtype.kind == "O":
            cells = self._frame[column].to_numpy(object, na_value="").tolist()
            if column in self._shape.text_columns or set(map(type, cells)) == {str}:
                return list(cells)
        return [cells[column] for _, cells in self._rows]

    def numbers(self, column: int, decimal_mark: str | None) -> Floats | None:
        """The values, with NaN for an empty cell, if the column holds nothing else.

        ``decimal_mark`` is the one that this column has shown so far.
        """
        values = self._frame[column].to_numpy()
        has_the_tables_mark = self._shape.decimal_mark is not None and decimal_mark in (None, self._shape.decimal_mark)
        if values.dtype.kind == "i" or (values.dtype.kind == "f" and has_the_tables_mark):
            return None if np.isinf(values).any() else values.astype(float)
        return None


def column_cells(batch: Batch, column: int) -> list[str]:
    return batch.cells(column) if isinstance(batch, PlainBatch) else [cells[column] for _, cells in batch]


def line_numbers(batch: Batch) -> Floats:
    if isinstance(batch, PlainBatch):
        return np.arange(batch.lines.start, batch.lines.stop, dtype=float)
    return np.array([line for line, _ in batch], float)


def parse_plain(block: str, first_line: int, separator: str, shape: PlainShape) -> PlainBatch | None:
    """Parse a block that ends with a line break. None if it is not plain, and has to be split row by row."""
    import pandas as pd

    encoded = block.encode()
    lengths = _cell_lengths(np.frombuffer(encoded, np.uint8), ord(separator), len(shape.titles))
    if lengths is None or separator == shape.decimal_mark or "\0" in block or "\x1a" in block:
        return None
    number_columns = sorted(set(shape.number_columns) - set(shape.text_columns))
    with_long_cells = [column for column in number_columns if lengths[:, column].max() > MOST_EXACT_DIGITS]
    try:
        frame = pd.read_csv(
            io.BytesIO(encoded),
            sep=separator,
            header=None,
            usecols=[*number_columns, *shape.text_columns],
            dtype=dict.fromkeys([*shape.text_columns, *with_long_cells], object),
            decimal=shape.decimal_mark or ".",
            keep_default_na=False,
            na_values={column: [""] for column in number_columns},
            skipinitialspace=True,
            low_memory=False,
        )
    except ValueError:
        return None
    repeats_header = any(shape.titles[column] in frame[column].to_numpy() for column in shape.text_columns)
    if len(frame) != len(lengths) or repeats_header:
        return None
    return PlainBatch(block, first_line, separator, frame, shape)


def _cell_lengths(block: NDArray[np.uint8], separator: int, width: int) -> NDArray[np.intp] | None:
    """The length in bytes of every cell, by row and column.

    None if a line is not one whole row of ``width`` cells, or if it holds nothing but separators.
    """
    ends = np.flatnonzero((block == separator) | (block == _NEWLINE))
    if len(quotes := np.flatnonzero(block == _QUOTE)):
        is_quoted = np.searchsorted(quotes, ends) % 2 == 1  # after an odd number of quotes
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
