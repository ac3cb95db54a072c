"""A table is read in batches of rows, so that memory does not grow with its length."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from connectors.archive.spool import Floats

Row = tuple[int, list[str]]  # the line number, and the cells


class Exact(str):
    """A number that a workbook stores as one, so that its decimal mark is beyond doubt."""

    __slots__ = ()


class Batch(Protocol):
    """Successive rows of one table, none of them empty."""

    @property
    def rows(self) -> list[Row]: ...

    @property
    def lines(self) -> Floats:
        """Each row's line number."""

    def cells(self, column: int) -> Sequence[str]: ...

    def numbers(self, column: int) -> tuple[Floats, str] | None:
        """The column's values and the decimal mark that they were read with, if they have been parsed already.

        An empty cell is NaN.
        """


class RowBatch:
    """A batch that was split into cells row by row. Any table can be read in this way."""

    def __init__(self, rows: list[Row]) -> None:
        self.rows = rows

    @property
    def lines(self) -> Floats:
        return np.array([line for line, _ in self.rows], float)

    def cells(self, column: int) -> list[str]:
        return [cells[column] for _, cells in self.rows]

    def numbers(self, column: int) -> None:
        return None
