"""Which row of a table is its header, and which columns hold times, tags, values and qualities."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from connectors.archive.batches import Row
from connectors.archive.clocks import numeric_time
from connectors.archive.layout import Convention, Layout
from connectors.archive.numbers import split
from connectors.archive.qualities import quality_column
from connectors.archive.sheets import Sheet
from connectors.errors import InputError
from connectors.table import fold
from connectors.timestamps import is_date

OWN_HEADER = ["time", "signal", "value", "unit", "quality"]  # of twin export's readings.csv
_TAGS = ["signal", "tagname", "tag", "varname", "tagpath", "tagid", "field", "pointname", "point", "itemid", "item"]
_TAGS += ["variable", "parameter", "sensor", "messstelle", "name"]
_VALUES = ("value", "varvalue", "floatvalue", "val", "wert", "messwert", "waarde", "valeur", "reading", "result")
_UNITS = ("unit", "units", "engunits", "uom", "einheit", "eenheid")
_QUALIFIERS = ("qualifier", "operator", "prefix", "sign", "vorzeichen")
_TIME_TITLE = re.compile(r"time|date|stamp|zeit|datum|tijd|epoch|unix|^ts?$|^$")
_CLOCK = re.compile(r"\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([AP]M)? ?(Z|[-+][\d:]+)?", re.IGNORECASE)
_BRACKETED = re.compile(r"(?P<name>.*\S)\s*[(\[](?P<unit>[^()\[\]]{1,20})[)\]]", re.DOTALL)


@dataclass(frozen=True)
class Header:
    sheet: Sheet
    line: int  # 0 if the table has none
    titles: list[str]
    below: list[Row]  # the first rows

    @property
    def keys(self) -> list[str]:
        return [_key(title) for title in self.titles]

    def sample(self, column: int) -> list[str]:
        return [cells[column] for _, cells in self.below if column < len(cells) and cells[column]]

    def find(self, name: str, setting: str) -> int:
        if _key(name) not in self.keys:
            raise InputError(f"{self.sheet.place}: has no column {name!r}. Correct {setting} under [archive].")
        return self.keys.index(_key(name))


@dataclass(frozen=True)
class Times:
    column: int
    clock: int | None = None  # where the time of day stands apart from the date
    numeric: bool = False
    half: int | None = None  # where AM or PM stands apart

    @property
    def columns(self) -> list[int]:
        return [column for column in (self.column, self.clock, self.half) if column is not None]


@dataclass(frozen=True)
class Track:
    """A column of values. It belongs to ``name``, or row by row to the tag in the column ``tag``."""

    times: Times
    value: int
    name: str = ""
    units: tuple[str, ...] = ()  # what the rows between the header and the values say of it
    tag: int | None = None
    integer: int | None = None  # Ignition keeps whole numbers in a column of their own
    unit: int | None = None
    quality: int | None = None
    convention: Convention | None = None
    qualifier: int | None = None  # laboratories put < and > in a column of their own

    @property
    def columns(self) -> set[int]:
        used = (*self.times.columns, self.value, self.tag, self.integer, self.unit, self.quality, self.qualifier)
        return {column for column in used if column is not None}


def _key(title: str) -> str:
    return fold(title).replace(" ", "")


def name_and_unit(title: str) -> tuple[str, str]:
    match = _BRACKETED.fullmatch(title) if len(title) < 300 else None
    return (match["name"], match["unit"].strip()) if match else (title, "")


def _first(keys: Sequence[str], names: Iterable[str]) -> int | None:
    return next((keys.index(name) for name in names if name in keys), None)


def _tag_and_value(titles: Sequence[str], layout: Layout) -> tuple[int | None, int | None]:
    keys = [_key(name_and_unit(title)[0]) for title in titles]
    tags = [_key(name_and_unit(layout.tag_column)[0])] if layout.tag_column else []
    values = [_key(name_and_unit(layout.value_column)[0])] if layout.value_column else []
    return _first(keys, [*tags, *_TAGS]), _first(keys, [*values, *_VALUES])


def heads(ways: Sequence[Sheet]) -> list[tuple[Sheet, list[Row]]]:
    """The first rows of each way to split the table. A way that fails counts only if no other gives columns."""
    found, failure = [], None
    for sheet in ways:
        try:
            found.append((sheet, sheet.head()))
        except InputError as error:
            failure = failure or error
    if failure and not any(len(cells) > 1 and any(map(is_date, cells)) for _, rows in found for _, cells in rows):
        raise failure
    return found


def named_header(ways: Sequence[tuple[Sheet, list[Row]]], layout: Layout) -> Header | None:
    """The early row that names a tag and a value column, or else the most of the plant's columns."""
    wanted = {fold(column.name) for column in layout.signals.values()}
    best, score = None, (0, 0)
    for sheet, rows in ways:
        for index, (line, cells) in enumerate(rows):
            if len(cells) > 1 and not any(map(is_date, cells)):
                names = len(wanted & {fold(name) for cell in cells for name in (cell, name_and_unit(cell)[0])})
                if names < 2 and None not in _tag_and_value(cells, layout):
                    names = 2
                if names and (names, sum(map(bool, cells))) > score:
                    best, score = Header(sheet, line, cells, rows[index + 1 :]), (names, sum(map(bool, cells)))
    return best


def any_header(ways: Sequence[tuple[Sheet, list[Row]]], layout: Layout) -> Header | None:
    """The row of names above the first rows that hold a time, whatever the names are."""

    def dated(cells: Sequence[str]) -> bool:
        return len(cells) > 1 and (any(map(is_date, cells)) or numeric_time(cells[0]) is not None)

    def is_units(cells: Sequence[str]) -> bool:
        stated = [cell.strip("()[]") for cell in cells[1:] if cell]
        return 2 * sum(layout.compare_units(unit, "1") != "unknown" for unit in stated) > len(stated)

    def evidence(way: tuple[Sheet, list[Row]]) -> tuple[int, bool]:
        return sum(dated(cells) for _, cells in way[1]), way[0].separator != ","

    if not ways or not evidence(best := max(ways, key=evidence))[0]:
        return None
    sheet, rows = best
    flags = [dated(cells) for _, cells in rows]
    first = next((index for index in range(len(rows)) if all(flags[index : index + 3])), flags.index(True))
    above = [index for index in range(first) if any(rows[index][1][1:]) and not flags[index]]
    if not above:
        return Header(sheet, 0, [""] * max(len(cells) for _, cells in rows), rows)
    while len(above) > 1 and (is_units(last := rows[above[-1]][1]) or len(set(last)) <= len(last) / 2):
        above.pop()
    return Header(sheet, rows[above[-1]][0], rows[above[-1]][1], rows[above[-1] + 1 :])


def tracks(header: Header, layout: Layout) -> list[Track]:
    """Every column that may hold values."""
    if not header.below:
        raise InputError(f"{header.sheet.place}: has no rows below its header. Check the export.")
    times = _times(header, layout)
    keys = header.keys
    tag, value = _tag_and_value(header.titles, layout)
    taken = {column for entry in times for column in entry.columns}
    units = partial(_stated_units, header, times[0])
    if value is not None and (tag is not None or keys.count(keys[value]) == 1):
        if tag is not None and keys[tag] == "field" and "measurement" in keys and set(header.sample(tag)) >= {"value"}:
            tag = tag if layout.tag_column else keys.index("measurement")
        quality, convention = quality_column(keys) or (None, None)
        integer = _first(keys, ["intvalue"])
        single = Track(times[0], value, header.titles[value], units(value), tag, integer, _first(keys, _UNITS))
        single = replace(
            single, quality=quality, convention=layout.quality or convention, qualifier=_first(keys, _QUALIFIERS)
        )
        if tag is not None or not any(_mostly(header, other, split) for other in {*range(len(keys))} - single.columns):
            return [single]
    found = []
    for column in range(len(keys)):
        if column not in taken:
            own = next((entry for entry in reversed(times) if entry.column < column), times[0])
            above_time = len(times) > 1 and column == own.column + 1 and keys[column] in ("", *_VALUES)
            name = header.titles[own.column if above_time else column]
            base = _key(name_and_unit(name)[0])
            quality = _first(keys, [base + joint + word for joint in ("", ".") for word in ("quality", "status")])
            if len(times) > 1 and keys[column + 1 : column + 2] in (["quality"], ["status"]):
                quality = column + 1
            found.append(Track(own, column, name, units(column), quality=quality, convention=layout.quality))
    found = [track for track in found if track.value not in {other.quality for other in found if other is not track}]
    return _with_row_quality(found, keys, layout) if len(times) == 1 else found


def _with_row_quality(found: list[Track], keys: Sequence[str], layout: Layout) -> list[Track]:
    """A bare quality column speaks for its row. Beside several columns, a "status" may be a pump's."""
    column, convention = quality_column(keys) or (None, None)
    others = [track for track in found if track.value != column]
    if column is None or keys[column] in map(_key, layout.columns.values()):
        return found
    if keys[column] == "status" and len(others) > 1:
        return found
    return [
        replace(track, quality=column, convention=layout.quality or convention) if track.quality is None else track
        for track in others
    ]


def _stated_units(header: Header, times: Times, column: int) -> tuple[str, ...]:
    stated = []
    for _, cells in header.below[:5]:
        stamp = cells[times.column] if times.column < len(cells) else ""
        if is_date(stamp) or numeric_time(stamp):
            break
        if column < len(cells) and (not split(cells[column]) or cells[column].startswith("1/")):
            stated.append(cells[column][1:-1] if cells[column].startswith(("(", "[")) else cells[column])
    return tuple(unit for unit in stated if unit.strip("-") and unit != header.titles[column])


def _mostly(header: Header, column: int, test: Callable[[str], object]) -> bool:
    cells = [cell for cell in header.sample(column)[:20] if any(character.isdigit() for character in cell)]
    return bool(cells) and 2 * sum(bool(test(cell)) for cell in cells) >= len(cells)


def _times(header: Header, layout: Layout) -> list[Times]:
    """One time column, or one for each tag where times and values alternate."""
    keys = header.keys
    if header.titles == OWN_HEADER:
        return [Times(0)]
    if layout.time_column is not None:
        dates = [header.find(layout.time_column, "time_column")]
        dates = [column for column, key in enumerate(keys) if key == keys[dates[0]]]
    elif "_time" in header.titles:
        dates = [header.titles.index("_time")]
    else:
        dates = [column for column in range(len(keys)) if _mostly(header, column, is_date)]
        titled = [column for column, key in enumerate(keys) if _TIME_TITLE.search(key)]
        dates = dates or [column for column in titled if _mostly(header, column, numeric_time)]
    if not dates:
        raise InputError(
            f"{header.sheet.place}: no column holds times. Write them as 2026-01-31 12:00,"
            " or name a column of epoch times or serial dates with time_column under [archive]."
        )
    numeric = not _mostly(header, dates[0], is_date) and _mostly(header, dates[0], numeric_time)
    stride = dates[1] - dates[0] if len(dates) > 1 else 0
    if 2 <= stride <= 4 and all((column - dates[0]) % stride == 0 for column in dates):
        return [Times(column, None, numeric) for column in dates]
    clocks = [column for column in range(len(keys)) if _mostly(header, column, _CLOCK.fullmatch)]
    whole_days = not any(re.search(r"[1-9]\d?:|:\d?[1-9]", cell) for cell in header.sample(dates[0]))
    clock = min(clocks, key=lambda column: abs(column - dates[0] - 0.1)) if clocks and whole_days else None
    after = (dates[0] if clock is None else clock) + 1
    halves = {cell.upper() for cell in header.sample(after)} & {"AM", "PM"}
    return [Times(dates[0], clock, numeric, after if halves else None)]
