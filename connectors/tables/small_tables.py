"""Small tables that are read whole: laboratory series, influent files, and tables that a plant file names.

They are opened, split and parsed by the same code as archives. Only the search for the header is their own, because
their rows need not hold dates.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

import numpy as np

from connectors.errors import InputError
from connectors.files.text import fold, is_number
from connectors.tables.batches import Row
from connectors.tables.cell_codes import UNCERTAIN, WORD, Floats
from connectors.tables.delimited import SPACES
from connectors.tables.numbers import NumberColumn, proven_mark
from connectors.tables.sheets import SEPARATORS, Sheet, open_small_sheets

# Weights for choosing a separator; all others weigh 1. A comma weighs least, because it may be a decimal mark.
# Both values are assumptions.
_SEPARATOR_WEIGHTS = {",": 0.5, SPACES: 0.9}
_UNIT = re.compile(r"[(\[].*[)\]]|.*/.*|s|sec|min|h|hr|d|(second|minute|hour|day)s?|ppm|[mµu]M|%|°C|-|[hms:]{5,8}")

IsValue = Callable[[str], bool]
SheetStart = tuple[Sheet, list[Row]]  # one way to split a table, and the first rows that it gives


@dataclass(frozen=True)
class Numbers:
    """One column's values, with NaN for a cell that holds no number."""

    values: Floats
    limits: int  # how many were written as a limit: "<X" counts as half of X, and ">X" as X


@dataclass(frozen=True)
class Table:
    """A whole table as text. Every row is as wide as the header."""

    path: Path
    separator: str
    header: list[str]
    rows: list[list[str]]
    lines: list[int]  # each row's line number in the file

    def find(self, name: str) -> int | None:
        """The index of the column with this title, or None."""
        matches = [index for index, title in enumerate(self.header) if fold(title) == fold(name)]
        if len(matches) > 1:
            raise InputError(f"{self.path}: {len(matches)} columns are called {name!r}. Rename all but one.")
        return matches[0] if matches else None

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def numbers(self, column: int, scale_of: Callable[[str], float | None] = lambda unit: None) -> Numbers:
        """Parse a column.

        For a cell that has a unit, ``scale_of`` gives the factor to apply. If it gives None, the value becomes NaN.
        """
        if not self.rows:
            return Numbers(np.empty(0), 0)
        place = f"{self.path}, column {self.header[column]!r}"
        reader = NumberColumn(place, self.separator, None, self._decimal_mark, "Save it with more decimals")
        parsed = reader.read(self.cells(column))
        values = np.where(parsed.qualities < WORD, parsed.numbers, np.nan)
        for row, unit in parsed.units.items():
            values[row] *= scale_of(unit) or np.nan
        return Numbers(values, int((parsed.qualities == UNCERTAIN).sum()))

    def _decimal_mark(self) -> str | None:
        """The one decimal mark that the table's cells show, for a column that shows none itself."""
        marks = {proven_mark(cell) for row in self.rows[:1000] for cell in row if is_number(cell)} - {None}
        return marks.pop() if len(marks) == 1 else None


def read_table(
    path: Path, wanted: Collection[str], name_of: Callable[[str], str] = fold, untitled: Sequence[str] = ()
) -> Table:
    """Read the table whose header is the early row with the most of the ``wanted`` column names.

    ``name_of`` turns a title into the name to compare. With ``untitled``, a file that starts with a row of numbers is
    taken to have those columns.
    """
    with open_small_sheets(path, SEPARATORS + SPACES) as tables:
        starts = _starts(tables)
        numeric = [(sheet, rows) for sheet, rows in starts if rows and _holds_only_numbers(rows[0][1])]
        if untitled and numeric:
            sheet, _ = max(numeric, key=lambda start: _separator_score(start, is_number))
            return _untitled_table(sheet, untitled)
        sheet, line, header = _best_header(path, starts, wanted, name_of)
        body = [(number, row) for number, row in _all_rows(sheet) if number > line and row != header]
    for number, row in body:
        if any(row[len(header) :]):
            raise InputError(
                f"{path}, line {number}: has more cells than the header. Quote cells that hold {sheet.separator!r}."
            )
    return _table(sheet, header, body)


def _best_header(
    path: Path, starts: Sequence[SheetStart], wanted: Collection[str], name_of: Callable[[str], str]
) -> tuple[Sheet, int, list[str]]:
    """The sheet, line number and cells of the row with the most wanted names. The earliest wins a tie."""
    names = {fold(name) for name in wanted}
    rows = [(sheet, line, cells) for sheet, head in starts for line, cells in head if sheet.separator != SPACES]
    headers = [(sheet, line, cells) for sheet, line, cells in rows if not names.isdisjoint(map(name_of, cells))]
    if not headers:
        listed = ", ".join(sorted(wanted))
        raise InputError(f"{path}: no line names any of the columns {listed}. {_describe_start(starts)}.")
    return max(headers, key=lambda entry: (len(names.intersection(map(name_of, entry[2]))), -entry[1]))


def read_series(path: Path, is_value: IsValue) -> Table:
    """A table of measurements whose columns may have any names, or none.

    It starts where rows of two or more values follow each other. The header is the row of words above them, joined
    with a row of units if there is one; without a header the names are empty. Spaces may separate the columns.
    """
    with open_small_sheets(path, ";\t|," + SPACES) as tables:
        starts = _starts(tables)
        filled = [start for start in starts if _separator_score(start, is_value)]
        titles = [sheet.title for sheet, _ in filled if sheet.title]
        if len(titles) > 1:
            raise InputError(f"{path}: the sheets {', '.join(map(repr, titles))} all hold values. Save one as CSV.")
        sheet, _ = max(starts, key=lambda start: _separator_score(start, is_value))
        rows = _all_rows(sheet)
    if not any(_is_measurement(row, is_value) for _, row in rows):
        raise InputError(
            f"{path}: has no rows of a time and a value. {_describe_start(starts)}."
            " Give it two columns of bare numbers."
        )
    first, title_rows = _first_measurement_and_titles(rows, is_value)
    header = _joined_header(title_rows)
    if sheet.separator == SPACES and len(header) > len(rows[first][1]):
        raise InputError(
            f"{path}: its header has more words than there are columns. Separate them with commas or tabs."
        )
    header = header or [""] * max(2, len(rows[first][1]))
    body = [(number, row) for number, row in rows[first:] if not _is_comment(row) and row not in title_rows]
    for number, row in body:
        if any(map(is_value, row[len(header) :])):
            raise InputError(f"{path}, line {number}: has more values than there are columns. Check its separators.")
    return _table(sheet, header, body)


def _starts(tables: Sequence[Sequence[Sheet]]) -> list[SheetStart]:
    """The first rows of every variant. An error is raised only if no other variant gives several columns."""
    starts = []
    failures = []
    for sheet in (sheet for variants in tables for sheet in variants):
        try:
            starts.append((sheet, [row for row in sheet.head() if any(row[1])]))
        except InputError as failure:
            failures.append(failure)
    delimited = [rows for sheet, rows in starts if sheet.separator != SPACES]
    if failures and not any(len(cells) > 1 for rows in delimited for _, cells in rows):
        raise failures[0]
    return starts


def _all_rows(sheet: Sheet) -> list[Row]:
    return [(line, cells) for line, cells in sheet.head(None) if any(cells)]


def _table(sheet: Sheet, header: Sequence[str], body: Sequence[Row]) -> Table:
    width = len(header)
    rows = [(cells + [""] * width)[:width] for _, cells in body]
    return Table(sheet.path, sheet.separator, list(header), rows, [line for line, _ in body])


def _describe_start(starts: Sequence[SheetStart]) -> str:
    """Quote the file's first row, for a message on a file that was not understood."""
    for sheet, rows in starts:
        if rows:
            return f"It starts with {(sheet.separator or ',').join(rows[0][1])[:200]!r}"
    return "It is empty"


def _holds_only_numbers(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return len(filled) > 1 and all(map(is_number, filled))


def _untitled_table(sheet: Sheet, titles: Sequence[str]) -> Table:
    body = []
    for line, cells in _all_rows(sheet):
        filled = [column for column, cell in enumerate(cells) if cell]
        row = cells[filled[0] : filled[-1] + 1]
        if len(row) != len(titles):
            raise InputError(
                f"{sheet.path}, line {line}: has {len(row)} columns."
                f" Without a header a file needs these {len(titles)}: {', '.join(titles)}."
            )
        body.append((line, row))
    return _table(sheet, titles, body)


def _separator_score(start: SheetStart, is_value: IsValue) -> float:
    """The number of rows that this separator splits into values, times its weight."""
    sheet, rows = start
    split = [cells for _, cells in rows if _is_measurement(cells, is_value)]
    if sheet.separator == SPACES:
        split = [cells for cells in split if not any(map(_shows_comma_as_separator, cells))]
    return len(split) * _SEPARATOR_WEIGHTS.get(sheet.separator, 1)


def _shows_comma_as_separator(cell: str) -> bool:
    return cell.endswith(",") or ("," in cell and "." in cell)


def _is_comment(cells: Sequence[str]) -> bool:
    return cells[0].startswith("#")


def _is_measurement(cells: Sequence[str], is_value: IsValue) -> bool:
    return sum(map(is_value, cells)) >= 2 and not _is_comment(cells)


def _first_measurement_and_titles(rows: list[Row], is_value: IsValue) -> tuple[int, list[list[str]]]:
    """Where the measurements start among the rows, and the last two rows above them that name several columns."""
    measured = [_is_measurement(cells, is_value) for _, cells in rows]
    first = next((index for index in range(len(rows)) if all(measured[index : index + 3])), measured.index(True))
    above = [index for index, (_, cells) in enumerate(rows[:first]) if len(set(cells) - {""}) > 1 or is_value(cells[0])]
    while above and _is_damaged_measurement(rows[above[-1]][1], len(above) > 1, is_value):
        first = above.pop()
    return first, [rows[index][1] for index in above[-2:]]


def _is_damaged_measurement(cells: list[str], header_above: bool, is_value: IsValue) -> bool:
    """Whether the row is data with a value missing. Taken for the header, it would hide the real one's units."""
    return not _is_comment(cells) and (is_value(cells[0]) or (header_above and any(map(is_value, cells))))


def _joined_header(title_rows: list[list[str]]) -> list[str]:
    """The titles, each with its unit in brackets where a row of units follows them."""
    named = [[cell.lstrip("# ") for cell in row] for row in title_rows]
    if len(named) == 2 and (_UNIT.fullmatch(named[1][0]) or all(_UNIT.fullmatch(cell) for cell in named[1] if cell)):
        pairs = zip_longest(*named, fillvalue="")
        return [f"{name} ({unit.strip('()[]')})" if unit.strip("()[]-") else name for name, unit in pairs]
    return named[-1] if named else []
