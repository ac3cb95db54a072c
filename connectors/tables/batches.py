"""A table is read in batches of rows, so that memory does not grow with its length."""

from __future__ import annotations

from collections.abc import Sequence

Row = tuple[int, list[str]]  # the line number, and the cells
Batch = Sequence[Row]  # successive rows of one table, none of them empty


class Exact(str):
    """The text of a cell that a workbook stores as a number. Its decimal mark is always a point."""

    __slots__ = ()
