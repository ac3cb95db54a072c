"""The ``Header`` of a table, and tests on titles and first rows. ``header_search`` finds the header with them.

A title is a column's heading as the file has it. Its key is the normalised form in which titles are compared.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice, zip_longest

from connectors.archive.layout import Layout
from connectors.archive.times.time_column import numeric_time
from connectors.errors import InputError
from connectors.files.text import fold
from connectors.tables.batches import Exact, Row
from connectors.tables.numbers import split
from connectors.tables.sheets import BATCH, Sheet
from connectors.timestamps import is_date

LONG_HEAD = 1_000  # rows that are searched if the first ``sheets.HEAD`` rows hold only notes
# Keys of the usual titles in long tables. If a table has several, the earliest in the list is used.
TAG_TITLES = ["signal", "tagname", "tag", "varname", "tagpath", "tagid", "field", "pointname", "point", "itemid"]
TAG_TITLES += ["item", "variable", "parameter", "sensor", "messstelle", "name"]
VALUE_TITLES = ("value", "varvalue", "floatvalue", "val", "wert", "messwert", "waarde", "valeur", "reading", "result")
TIME_TITLE = re.compile(r"time|date|stamp|zeit|datum|tijd", re.IGNORECASE)
NUMERIC_TIME_TITLE = re.compile(rf"{TIME_TITLE.pattern}|epoch|unix|^ts?$|^$")
_SHORT_NUMBER = re.compile(r"-?\d{1,7}([.,]\d+)?")  # too short for a date, and quick to test
_BRACKETED = re.compile(r"(?P<name>.*\S)\s*[(\[](?P<unit>[^()\[\]]{1,20})[)\]]", re.DOTALL)
# A width and type in an RDB file of the USGS, as in 20d; a type's name; or a pattern for times or numbers.
_COLUMN_FORMAT = re.compile(
    r"\d+[sdn]|(u?int|float)\d*|integer|double|real|numeric|number|string|text|bool(ean)?|datetime"
    r"|%[-\d.]*[a-z].*|(yy|dd|mm|hh)[-ymdhs:./ ]+|[#0,]*[.,][#0]+",
    re.IGNORECASE,
)

SheetStart = tuple[Sheet, list[Row]]  # one way to split a table into cells, and its first rows


@dataclass(frozen=True)
class Header:
    """A table's column titles, with the rows around them. All guesses about the columns are made from these."""

    sheet: Sheet
    line: int  # the header's last line, or 0 if the table has no header
    titles: list[str]
    below: list[Row]  # the first rows after the header
    above: list[Row] = field(default_factory=list)  # the rows before it, usually notes
    aliases: list[tuple[str, ...]] = field(default_factory=list)  # each column's other names, in a header of two rows

    @cached_property
    def keys(self) -> list[str]:
        return [title_key(title) for title in self.titles]

    def sample(self, column: int) -> list[str]:
        """The column's filled cells in the first rows."""
        return [cells[column] for _, cells in self.below if column < len(cells) and cells[column]]

    def mostly(self, column: int, test: Callable[[str], object]) -> bool:
        """Whether at least half of the column's first cells with a digit pass the test."""
        cells = [cell for cell in self.sample(column)[:20] if any(character.isdigit() for character in cell)]
        return bool(cells) and 2 * sum(bool(test(cell)) for cell in cells) >= len(cells)

    def starts_with_fraction(self, column: int) -> bool:
        """Whether the first cell is a short number with a sign or decimals, which suggests measurements.

        This test is quick, and spares wide tables the slower tests for flags and labels.
        """
        first = next((cells[column] for _, cells in self.below if column < len(cells) and cells[column]), "")
        return not first.isdigit() and bool(_SHORT_NUMBER.fullmatch(first))

    def holds_numbers(self, column: int) -> bool:
        return self.mostly(column, lambda cell: _SHORT_NUMBER.fullmatch(cell) or split(cell))

    def position(self, name: str) -> int | None:
        """The index of the first column with this title or alias, or None."""
        wanted = title_key(name)
        if wanted in self.keys:
            return self.keys.index(wanted)
        return next((column for column, names in enumerate(self.aliases) if wanted in map(title_key, names)), None)

    def find(self, name: str, setting: str) -> int:
        """As ``position``, but a missing column is an error that names the plant file's ``setting``."""
        if (column := self.position(name)) is None:
            raise InputError(f"{self.sheet.place}: has no column {name!r}. Correct {setting} under [archive].")
        return column


def title_key(title: str) -> str:
    return fold(title).replace(" ", "")


def title_words(title: str) -> list[str]:
    """The title's words in lower case. "NH4_QualityCode" gives nh4, quality and code."""
    spaced = re.sub(r"(?<=[a-z0-9])(?=[A-Z][a-z])|(?<=[A-Z])(?=[A-Z][a-z]{2})|(?<=[a-z]{2})(?=[A-Z]{2})", " ", title)
    return re.findall(r"[^\W_]+", fold(spaced))


def name_and_unit(title: str) -> tuple[str, str]:
    """Split "Flow (m3/h)" into "Flow" and "m3/h". The unit is empty if the title does not end in brackets."""
    match = _BRACKETED.fullmatch(title) if len(title) < 300 else None
    return (match["name"], match["unit"].strip()) if match else (title, "")


def first_of(keys: Sequence[str], names: Iterable[str]) -> int | None:
    """The column of the first of ``names`` that is among ``keys``."""
    return next((keys.index(name) for name in names if name in keys), None)


def tag_and_value(titles: Sequence[str], layout: Layout) -> tuple[int | None, int | None]:
    """The indices of a long table's tag and value columns, judged by their titles. Either may be None."""
    keys = [title_key(name_and_unit(title)[0]) for title in titles]
    tags = [title_key(name_and_unit(layout.tag_column)[0])] if layout.tag_column else []
    values = [title_key(name_and_unit(layout.value_column)[0])] if layout.value_column else []
    return first_of(keys, [*tags, *TAG_TITLES]), first_of(keys, [*values, *VALUE_TITLES])


def heads(variants: Sequence[Sheet]) -> list[SheetStart]:
    """The first rows under each way of splitting the table into cells, such as at commas or at semicolons.

    If these rows do not end in data, more are read, because a long block of notes may come first.
    """
    found = _first_rows(variants, Sheet.head)
    if any(numbers_beside_time(cells) for _, rows in found for _, cells in rows[-5:]):
        return found
    try:
        return _first_rows([sheet for sheet, _ in found], _long_head)
    except InputError:  # damage further down is reported when the table is read
        return found


def _long_head(sheet: Sheet) -> list[Row]:
    rows = islice((row for batch in sheet.batches(BATCH // 100) for row in batch), LONG_HEAD)
    return [(line, [cell if type(cell) is Exact else cell.strip() for cell in cells]) for line, cells in rows]


def _first_rows(variants: Sequence[Sheet], read: Callable[[Sheet], list[Row]]) -> list[SheetStart]:
    """Read each variant's first rows. An error is raised only if no other variant gives columns with a date."""
    found = []
    failure = None
    for sheet in variants:
        try:
            found.append((sheet, read(sheet)))
        except InputError as error:
            failure = failure or error
    if failure and not any(len(cells) > 1 and any(map(is_date, cells)) for _, rows in found for _, cells in rows):
        raise failure
    return found


def is_dated(cells: Sequence[str]) -> bool:
    """Whether the row has several cells, and a date in any of them or a numeric time in the first."""
    return len(cells) > 1 and (any(map(is_date, cells)) or numeric_time(cells[0]) is not None)


def is_column_formats(cells: Sequence[str]) -> bool:
    """Whether the row gives each column's type or format, such as "float" or "20d", instead of data."""
    in_words = any(character.isalpha() for cell in cells for character in cell)
    return len(cells) > 1 and all(map(_COLUMN_FORMAT.fullmatch, cells)) and in_words


def numbers_beside_time(cells: Sequence[str]) -> int:
    """How many cells of the row hold a number, apart from its time. Zero if it has no time."""
    if not is_dated(cells):
        return 0
    numbers = sum(bool(_SHORT_NUMBER.fullmatch(cell) or (split(cell) and not is_date(cell))) for cell in cells)
    time_is_a_number = numeric_time(cells[0]) is not None
    return numbers - 1 if time_is_a_number else numbers


def header_at(sheet: Sheet, rows: list[Row], index: int) -> Header:
    """The header whose titles are ``rows[index]``. A row of column formats below it is skipped."""
    line, titles = rows[index]
    header = Header(sheet, line, titles, rows[index + 1 :], rows[:index])
    if header.below and is_column_formats(header.below[0][1]):
        return replace(header, line=header.below[0][0], below=header.below[1:])
    return header


def header_of_two_rows(sheet: Sheet, rows: list[Row], upper: int) -> Header:
    """Join ``rows[upper]`` and the next row. "COD (mg/L)" above "Mean" gives the title "COD Mean (mg/L)".

    A title in the upper row also applies to the empty cells on its right, as a merged cell of a workbook does.
    """
    line, lower_cells = rows[upper + 1]
    titles = []
    aliases: list[tuple[str, ...]] = []
    group = ""
    for top, bottom in zip_longest(rows[upper][1], lower_cells, fillvalue=""):
        if top or not bottom or TIME_TITLE.search(group):
            group = top
        name, unit = name_and_unit(group)
        if unit and bottom:
            titles.append(f"{name} {bottom} ({unit})")
        else:
            titles.append(f"{group} {bottom}".strip())
        aliases.append((f"{name} {bottom}", f"{group} {bottom}", f"{name} {name_and_unit(bottom)[0]}", bottom, top))
    return Header(sheet, line, titles, rows[upper + 2 :], rows[: upper + 2], aliases)


def with_second_row(header: Header) -> Iterator[Header]:
    """The header joined with the row below it, and with the row above it, where those may hold titles."""
    rows = [*header.above, (header.line, header.titles), *header.below]
    index = len(header.above)
    for upper in (index, index - 1):
        if header.line and 0 <= upper < len(rows) - 2 and not any(is_dated(row[1]) for row in rows[upper : upper + 2]):
            yield header_of_two_rows(header.sheet, rows, upper)


def has_time(cells: Sequence[str]) -> bool:
    """As ``is_dated``, but a numeric time may be in any cell."""
    return is_dated(cells) or any(map(numeric_time, cells))


def is_units(cells: Sequence[str], layout: Layout) -> bool:
    """Whether most of the row's filled cells after the first are known units."""
    stated = [cell.strip("()[]") for cell in cells[1:] if cell]
    return 2 * sum(layout.compare_units(unit, "1") != "unknown" for unit in stated) > len(stated)
