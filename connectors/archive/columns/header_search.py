"""Finds a table's header among the notes and small tables that an export may have above its data.

``named_header`` looks for the names that the plant file gives. ``any_header`` needs no names: it finds the data first,
and takes the titles above them.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

from connectors.archive.columns.headers import (
    NUMERIC_TIME_TITLE,
    TIME_TITLE,
    Header,
    SheetStart,
    has_time,
    header_at,
    header_of_two_rows,
    is_column_formats,
    is_dated,
    is_units,
    name_and_unit,
    numbers_beside_time,
    tag_and_value,
    title_key,
)
from connectors.archive.layout import Layout
from connectors.archive.times.time_column import numeric_time
from connectors.files.text import fold
from connectors.tables.batches import Row
from connectors.tables.numbers import split
from connectors.tables.sheets import Sheet
from connectors.timestamps import is_date

HEADER_ROWS = 6  # the most rows from the titles down to the data; Campbell's TOA5 format has three


def named_header(variants: Sequence[SheetStart], layout: Layout) -> Header | None:
    """The early row, or pair of rows, that names the most of the plant's columns, or a tag and a value column."""
    best = None
    best_rank = (False, 0, False, False, 0)
    for sheet, rows in variants:
        for index, (_, cells) in enumerate(rows):
            for matches, header in _candidates(sheet, rows, index, layout):
                # In order of importance: data follow, more names match, one row suffices, a title names the
                # time, and more titles are filled.
                has_time_title = any(map(TIME_TITLE.search, header.titles))
                rank = (_leads_to_data(header), matches, not header.aliases, has_time_title, sum(map(bool, cells)))
                if rank > best_rank:
                    best = header
                    best_rank = rank
    return best


def _candidates(sheet: Sheet, rows: list[Row], index: int, layout: Layout) -> Iterator[tuple[int, Header]]:
    """The headers of one and of two rows that may start at ``rows[index]``, each with its number of matching names."""
    cells = rows[index][1]
    if not _may_be_titles(cells):
        return
    wanted = {fold(column.name) for column in layout.signals.values()}
    next_rows = [row for _, row in rows[index + 1 : index + 1 + HEADER_ROWS]]
    matches = _count_matches(cells, wanted)
    if matches < 2 and _is_long_header(cells, next_rows, layout):
        matches = 2  # the tag column and the value column
    if matches:
        yield matches, header_at(sheet, rows, index)
    if wanted and next_rows and _may_be_titles(next_rows[0]) and not is_dated(next_rows[0]):
        joined = header_of_two_rows(sheet, rows, index)
        aliases = [alias for of_column in joined.aliases for alias in of_column]
        joined_matches = _count_matches([*joined.titles, *aliases], wanted)
        if joined_matches > max(matches, _count_matches(next_rows[0], wanted)):
            yield joined_matches, joined


def _may_be_titles(cells: Sequence[str]) -> bool:
    return len(cells) > 1 and not any(map(is_date, cells))


def _count_matches(titles: Iterable[str], wanted: set[str]) -> int:
    """How many of the wanted names are among the titles, with or without their units."""
    return len(wanted & {fold(name) for title in titles for name in (title, name_and_unit(title)[0])})


def _is_long_header(cells: Sequence[str], next_rows: Sequence[Sequence[str]], layout: Layout) -> bool:
    """Whether the cells are the titles of a long table, and not of a table of notes such as "Name, Value"."""
    tag, value = tag_and_value(cells, layout)
    if tag is None or sum(map(bool, cells)) < 3:
        return False
    if value is None:
        return layout.tag_column is not None and title_key(cells[tag]) == title_key(layout.tag_column)
    for row in next_rows:
        if is_dated(row):
            break
        if any(map(TIME_TITLE.search, row)) and not any(map(TIME_TITLE.search, cells)):
            return False
    return True


def _leads_to_data(header: Header) -> bool:
    """Whether rows with a time follow soon, and fit under this header instead of a later, wider one."""
    rows = [cells for _, cells in header.below[:HEADER_ROWS]]
    first = next((index for index, cells in enumerate(rows) if has_time(cells)), None)
    if first is None or any(rows[first][len(header.titles) :]):
        return False
    return all(map(has_time, rows[first : first + 2])) or bool(numbers_beside_time(rows[first]))


def any_header(variants: Sequence[SheetStart], layout: Layout) -> Header | None:
    """The row of titles above the main block of data, whatever the titles are. They are empty if there is none."""
    best = max(variants, key=_variant_rank, default=None)
    if best is None or not any(is_dated(cells) for _, cells in best[1]):
        return _above_numeric_times(variants)
    sheet, rows = best
    dated = [is_dated(cells) for _, cells in rows]
    first = _start_of_data(rows, dated)
    data = rows[first][1]
    # Narrow down the rows that may hold the titles. A step that would leave none is skipped.
    above = [index for index in range(first) if any(rows[index][1][1:]) and not dated[index]]
    above = [index for index in above if not is_column_formats(rows[index][1])] or above
    above = [index for index in above if not _is_data_without_time(rows[index][1], data)] or above
    if not above:
        width = max(len(cells) for _, cells in rows)
        return Header(sheet, 0, [""] * width, rows)
    while len(above) > 1 and _is_subheading(rows[above[-1]][1], layout):
        above.pop()
    return header_at(sheet, rows, _with_time_title(rows, above, data))


def _variant_rank(variant: SheetStart) -> tuple[int, bool]:
    """The best separator gives the most rows with a time. A comma loses a tie, because it may be a decimal mark."""
    sheet, rows = variant
    return sum(is_dated(cells) for _, cells in rows), sheet.separator != ","


def _is_subheading(cells: Sequence[str], layout: Layout) -> bool:
    """Whether the row holds units, or repeats a few words such as "Avg", and so cannot name the columns."""
    return is_units(cells, layout) or len(set(cells)) <= len(cells) / 2


def _above_numeric_times(variants: Sequence[SheetStart]) -> Header | None:
    """The header of a table whose times are numbers, and not in the first column. Their title must say so."""
    for sheet, rows in variants:
        for index, (_, cells) in enumerate(rows):
            titled = [column for column, title in enumerate(cells) if NUMERIC_TIME_TITLE.search(title_key(title))]
            if len(cells) > 1 and not any(map(split, cells)):
                header = header_at(sheet, rows, index)
                if any(header.mostly(column, numeric_time) for column in titled) and _leads_to_data(header):
                    return header
    return None


def _is_data_without_time(cells: Sequence[str], data: Sequence[str]) -> bool:
    """Whether the row has numbers wherever the row ``data`` has them, and so is not a row of titles."""
    numbers = [cell for cell, datum in zip(cells, data, strict=False) if split(datum) and not is_date(datum)]
    return bool(numbers) and all(map(split, numbers)) and not any(map(TIME_TITLE.search, cells))


def _start_of_data(rows: Sequence[Row], dated: Sequence[bool]) -> int:
    """The index of the first data row in the block with the most numbers.

    A file may hold several blocks of data. A row of titles that has not occurred before starts a new one.
    """
    numbers: dict[int, int] = {}  # how many each block has, by the index of its first row
    seen: list[list[str]] = []
    start = None
    for index, (_, cells) in enumerate(rows):
        if dated[index]:
            count = numbers_beside_time(cells)
            among_notes = not count and not all(dated[index : index + 3])
            if start is None and not among_notes:
                start = index
            if start is not None:
                numbers[start] = numbers.get(start, 0) + count
        elif sum(map(bool, cells)) > 1 and not any(map(split, cells)) and cells not in seen:
            seen.append(cells)
            if any(map(TIME_TITLE.search, cells)) or start is None or len(cells) != len(rows[start][1]):
                start = None
    return max(numbers, key=numbers.__getitem__, default=dated.index(True))


def _with_time_title(rows: Sequence[Row], above: Sequence[int], data: Sequence[str]) -> int:
    """Which of the rows ``above`` holds the titles: the lowest whose time column has a title such as "Time".

    In Campbell's TOA5 format, for example, that is "TIMESTAMP, RECORD, ...", and not the "TS, RN, mV" below it.
    """
    time = next((column for column, cell in enumerate(data) if is_date(cell)), 0)
    lowest = above[-1]
    for index in reversed(above):
        cells = rows[index][1]
        if index < lowest - 2 or (index < lowest and len(cells) < len(rows[lowest][1])):
            break
        if time < len(cells) and TIME_TITLE.search(cells[time]) and not cells[time].endswith(":"):
            return index if index == lowest or all(cells[: len(data)]) else lowest
    return lowest
