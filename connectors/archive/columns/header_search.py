"""Which row or rows of a table are its header, among the notes and small tables that may stand above it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from connectors.archive.columns.headers import (
    NUMERIC_TIME_TITLE,
    TIME_TITLE,
    Header,
    Way,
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
from connectors.timestamps import is_date

HEADER_ROWS = 6  # at most, from the titles down to the data; Campbell's TOA5 has three


def named_header(ways: Sequence[Way], layout: Layout) -> Header | None:
    """The early row, or pair of rows, that names a tag and a value column, or else the most of the plant's columns.

    One that stands right above the data goes before one among the notes.
    """
    wanted = {fold(column.name) for column in layout.signals.values()}

    def named(titles: Iterable[str]) -> int:
        return len(wanted & {fold(name) for title in titles for name in (title, name_and_unit(title)[0])})

    best, best_score = None, (False, 0, False, False, 0)
    for sheet, rows in ways:
        of_titles = [len(cells) > 1 and not any(map(is_date, cells)) for _, cells in rows]
        for index in (index for index, may_be in enumerate(of_titles) if may_be):
            cells = rows[index][1]
            next_rows = [cells for _, cells in rows[index + 1 : index + 1 + HEADER_ROWS]]
            names = named(cells)
            if names < 2 and _is_long_header(cells, next_rows, layout):
                names = 2
            candidates = [(names, header_at(sheet, rows, index))] if names else []
            if wanted and next_rows and of_titles[index + 1] and not is_dated(next_rows[0]):
                both = header_of_two_rows(sheet, rows, index)
                together = named([*both.titles, *(name for each in both.aliases for name in each)])
                if together > max(names, named(next_rows[0])):
                    candidates.append((together, both))
            for count, header in candidates:
                titles_times = any(map(TIME_TITLE.search, header.titles))
                score = _leads_to_data(header), count, not header.aliases, titles_times, sum(map(bool, cells))
                if score > best_score:
                    best, best_score = header, score
    return best


def _is_long_header(cells: Sequence[str], next_rows: Sequence[Sequence[str]], layout: Layout) -> bool:
    """A table of notes with the titles "Name" and "Value" is none."""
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
    """Whether rows with a time follow, under other titles than those of a later table."""
    rows = [cells for _, cells in header.below[:HEADER_ROWS]]
    first = next((index for index, cells in enumerate(rows) if has_time(cells)), None)
    if first is None or any(rows[first][len(header.titles) :]):
        return False
    return all(map(has_time, rows[first : first + 2])) or bool(numbers_beside_time(rows[first]))


def any_header(ways: Sequence[Way], layout: Layout) -> Header | None:
    """The row of names above the rows that hold times and the most numbers, whatever the names are."""

    def evidence(way: Way) -> tuple[int, bool]:
        return sum(is_dated(cells) for _, cells in way[1]), way[0].separator != ","

    if not ways or not evidence(best := max(ways, key=evidence))[0]:
        return _above_numeric_times(ways)
    sheet, rows = best
    dated = [is_dated(cells) for _, cells in rows]
    first = _start_of_data(rows, dated)
    above = [i for i in range(first) if any(rows[i][1][1:]) and not dated[i]]
    above = [index for index in above if not is_column_formats(rows[index][1])] or above
    above = [index for index in above if not _is_data_without_time(rows[index][1], rows[first][1])] or above
    if not above:
        return Header(sheet, 0, [""] * max(len(cells) for _, cells in rows), rows)
    while len(above) > 1 and (is_units(last := rows[above[-1]][1], layout) or len(set(last)) <= len(last) / 2):
        above.pop()
    return header_at(sheet, rows, _with_time_title(rows, above, rows[first][1]))


def _above_numeric_times(ways: Sequence[Way]) -> Header | None:
    """Numbers are taken for times in any column but the first only where its title says so."""
    for sheet, rows in ways:
        for index, (_, cells) in enumerate(rows):
            titled = [column for column, title in enumerate(cells) if NUMERIC_TIME_TITLE.search(title_key(title))]
            if len(cells) > 1 and not any(map(split, cells)):
                header = header_at(sheet, rows, index)
                if any(header.mostly(column, numeric_time) for column in titled) and _leads_to_data(header):
                    return header
    return None


def _is_data_without_time(cells: Sequence[str], data: Sequence[str]) -> bool:
    numbers = [cell for cell, datum in zip(cells, data, strict=False) if split(datum) and not is_date(datum)]
    return bool(numbers) and all(map(split, numbers)) and not any(map(TIME_TITLE.search, cells))


def _start_of_data(rows: Sequence[Row], dated: Sequence[bool]) -> int:
    """The first row of the table with the most numbers. A row of titles that has not stood before starts a table."""
    numbers: dict[int, int] = {}  # by the table's first row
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
    """Of several header rows, the titles are in the lowest that calls the time column so, and not in "TS, RN, mV"."""
    time = next((column for column, cell in enumerate(data) if is_date(cell)), 0)
    lowest = above[-1]
    for index in reversed(above):
        cells = rows[index][1]
        if index < lowest - 2 or (index < lowest and len(cells) < len(rows[lowest][1])):
            break
        if time < len(cells) and TIME_TITLE.search(cells[time]) and not cells[time].endswith(":"):
            return index if index == lowest or all(cells[: len(data)]) else lowest
    return lowest
