"""Works out a table's shape: which columns hold times, tags, values, units and quality flags.

Four shapes are recognised. A wide table has one time column and a column for each signal. A long table has one column
of values and a column of tags. A file for one tag has one column of values and no tags. In a table of time and value
pairs, each signal has its own time column.
"""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass, replace

from connectors.archive.columns.flags import Flags
from connectors.archive.columns.headers import (
    NUMERIC_TIME_TITLE,
    VALUE_TITLES,
    Header,
    first_of,
    name_and_unit,
    tag_and_value,
    title_key,
    title_words,
)
from connectors.archive.columns.qualities import Flag
from connectors.archive.layout import Layout
from connectors.archive.times.time_column import numeric_time
from connectors.archive.times.zones import can_only_be_a_zone, is_zone_name
from connectors.errors import InputError
from connectors.tables.numbers import split
from connectors.timestamps import is_date

OWN_HEADER = ["time", "signal", "value", "unit", "quality"]  # the header of the readings.csv that twin export writes
_UNIT_TITLES: tuple[str, ...] = (
    "unit",
    "units",
    "engunits",
    "uom",
    "einheit",
    "eenheid",
    "unité",
    "unidad",
    "masseinheit",
)
_UNIT_TITLES += (
    "engunit",
    "engineeringunits",
    "unitofmeasure",
    "unitsofmeasure",
    "resultunit",
    "resultunits",
    "unitname",
)
_QUALIFIER_TITLES = ("qualifier", "operator", "prefix", "sign", "vorzeichen")
_ZONE_TITLE = re.compile(r"timezone|zeitzone|tijdzone|^tz(cd|code|name|offset)?$|(utc|gmt|time)offset")
_CLOCK = re.compile(r"\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([AP]M)? ?(Z|[-+][\d:]+)?", re.IGNORECASE)


class NoTimesError(InputError):
    """The table has no time column. It may be a list of tags or of settings."""


@dataclass(frozen=True)
class TimeColumns:
    """The indices of the columns that together give a row's time."""

    column: int  # the date, usually with the time of day
    clock: int | None = None  # the time of day, if it has a column of its own
    numeric: bool = False  # whether the dates are numbers, such as seconds since 1970
    am_pm: int | None = None  # AM or PM, if it has a column of its own
    zone: int | None = None  # each row's time zone

    @property
    def columns(self) -> list[int]:
        return [column for column in (self.column, self.clock, self.am_pm, self.zone) if column is not None]


@dataclass(frozen=True)
class Channel:
    """One column of values, with the columns that describe them. The integers are column indices.

    The values belong to the signal ``name``, or in a long table to the signal that each row names in the column
    ``tag``.
    """

    times: TimeColumns
    value: int
    name: str = ""
    units: tuple[str, ...] = ()  # the cells between the title and the first value, which may state the unit
    tag: int | None = None
    integer: int | None = None  # Ignition keeps whole numbers in a column of their own
    unit: int | None = None  # each row's unit
    flags: tuple[Flag, ...] = ()
    qualifier: int | None = None  # laboratories put < and > in a column of their own

    @property
    def columns(self) -> set[int]:
        """All columns that are read for this channel."""
        applied = [flag.column for flag in self.flags if flag.trust != "unrelated"]
        used = (*self.times.columns, self.value, self.tag, self.integer, self.unit, self.qualifier, *applied)
        return {column for column in used if column is not None}


def find_channels(header: Header, layout: Layout) -> list[Channel]:
    """A channel for every column that may hold values, whether or not the plant file names it."""
    if not header.below:
        raise InputError(f"{header.sheet.place}: has no rows below its header. Check the export.")
    times = _time_columns(header, layout)
    time_indices = {column for entry in times for column in entry.columns}
    flags = Flags(header, layout, time_indices)
    single = _only_channel(header, layout, times[0], flags, time_indices)
    return [single] if single else _wide_channels(header, layout, times, flags, time_indices)


def _only_channel(
    header: Header, layout: Layout, times: TimeColumns, flags: Flags, time_indices: Collection[int]
) -> Channel | None:
    """The one channel of a long table or of a file for one tag. None if the table has another shape."""
    keys = header.keys
    tag, value = tag_and_value(header.titles, layout)
    others = [column for column in range(len(keys)) if column not in {*time_indices, *flags.columns, tag}]
    numbers = [column for column in others if header.holds_numbers(column)]
    tag_is_named = layout.tag_column is not None and tag is not None and header.position(layout.tag_column) == tag
    if value is None and tag_is_named and len(numbers) == 1 and not _is_wanted(header.titles[numbers[0]], layout):
        value = numbers[0]
    if value is None or (tag is None and keys.count(keys[value]) > 1):
        return None
    # In InfluxDB's export, the measurement names the signal if the field is just called "value".
    is_influx = "measurement" in keys and not layout.tag_column
    if is_influx and tag is not None and keys[tag] == "field" and "value" in header.sample(tag):
        tag = keys.index("measurement")
    channel = Channel(
        times,
        value,
        header.titles[value],
        _stated_units(header, times, value),
        tag,
        integer=first_of(keys, ["intvalue"]),
        unit=_unit_column(header, layout, [column for column in others if column != value]),
        flags=flags.of_only_column(value),
        qualifier=first_of(keys, _QUALIFIER_TITLES),
    )
    return channel if tag is not None or set(numbers) <= channel.columns else None


def _unit_column(header: Header, layout: Layout, candidates: Collection[int]) -> int | None:
    if (titled := first_of(header.keys, _UNIT_TITLES)) is not None:
        return titled
    return next((column for column in candidates if _holds_units(header, layout, column)), None)


def _holds_units(header: Header, layout: Layout, column: int) -> bool:
    """Whether most of the column's first cells are units of measurement.

    A single capital does not count, because a column "Unit" may hold the A and B of two process units. If the title
    does not say "unit", a cell must be unmistakable, as "mg/L" is.
    """
    if header.holds_numbers(column):
        return False
    cells = {cell for cell in header.sample(column) if not split(cell) and cell != "-"}
    known = {cell for cell in cells if layout.compare_units(cell, "1") != "unknown" and not re.fullmatch("[A-Z]", cell)}
    if 2 * len(known) <= len(cells):
        return False
    titled = bool({*title_words(header.titles[column])} & {*_UNIT_TITLES})
    return titled or any(re.search("[a-z3³]/|°", cell) for cell in known)


def _is_wanted(title: str, layout: Layout) -> bool:
    """Whether the plant file names this title, with or without its unit, as a signal's column."""
    names = {title_key(title), title_key(name_and_unit(title)[0])}
    return any(title_key(column.name) in names for column in layout.signals.values())


def _wide_channels(
    header: Header, layout: Layout, times: list[TimeColumns], flags: Flags, time_indices: Collection[int]
) -> list[Channel]:
    """The channels of a wide table, or of a table of time and value pairs."""
    keys = header.keys
    paired = len(times) > 1
    names = {}
    times_of = {}
    for column in range(len(keys)):
        if column in time_indices:
            continue
        nearest = next((entry for entry in reversed(times) if entry.column < column), times[0])
        # In a pair, the signal's name may be above the times, with "Value" or nothing above the values.
        named_above_time = paired and column == nearest.column + 1 and keys[column] in ("", *VALUE_TITLES)
        names[column] = header.titles[nearest.column if named_above_time else column]
        times_of[column] = nearest
    unit_columns = [column for column in names if _holds_units(header, layout, column)]
    unit_keys = [key if column in unit_columns else "" for column, key in enumerate(keys)]
    channels = []
    for column, own_flags in flags.of_wide_table(names, paired).items():
        base = title_key(name_and_unit(names[column])[0])
        channel = Channel(
            times_of[column],
            column,
            names[column],
            _stated_units(header, times[0], column),
            unit=_companion_column(unit_keys, column, base, _UNIT_TITLES),
            flags=own_flags,
            qualifier=_companion_column(keys, column, base, ("qualifier", "vorzeichen")),
        )
        channels.append(channel)
    # If only one column holds numbers, a unit column belongs to it wherever it is.
    numeric = [channel for channel in channels if header.holds_numbers(channel.value)]
    if len(numeric) == 1 and numeric[0].unit is None and unit_columns:
        channels[channels.index(numeric[0])] = replace(numeric[0], unit=unit_columns[0])
    used_for_units = {channel.unit for channel in channels}
    return [channel for channel in channels if channel.value not in used_for_units or _is_wanted(channel.name, layout)]


def _companion_column(keys: list[str], column: int, base: str, words: Collection[str]) -> int | None:
    """The column that describes ``column``: for "NH4", a plain "Unit" on its right, or "NH4 Unit" anywhere.

    ``base`` is the key of the column's name, and ``words`` are the titles to look for, such as "unit".
    """
    if column + 1 < len(keys) and keys[column + 1] in words:
        return column + 1
    return first_of(keys, [base + joint + word for joint in ("", ".") for word in words]) if base else None


def cells_above_data(header: Header, times: TimeColumns, column: int) -> list[str]:
    """The column's cells in the rows between the header and the first row with a time."""
    found = []
    for _, cells in header.below[:5]:
        stamp = cells[times.column] if times.column < len(cells) else ""
        if is_date(stamp) or numeric_time(stamp):
            break
        found += cells[column : column + 1]
    return found


def _stated_units(header: Header, times: TimeColumns, column: int) -> tuple[str, ...]:
    cells = [cell for cell in cells_above_data(header, times, column) if not split(cell) or cell.startswith("1/")]
    stated = [cell[1:-1] if cell.startswith(("(", "[")) else cell for cell in cells]
    return tuple(unit for unit in stated if unit.strip("-") and unit != header.titles[column])


def _time_columns(header: Header, layout: Layout) -> list[TimeColumns]:
    """The table's time columns: one entry, or one for each signal in a table of time and value pairs."""
    if header.titles == OWN_HEADER:
        return [TimeColumns(0)]
    dates = _date_columns(header, layout)
    if not dates:
        raise NoTimesError(
            f"{header.sheet.place}: no column holds times. Write them as 2026-01-31 12:00,"
            " or name a column of epoch times or serial dates with time_column under [archive]."
        )
    date = dates[0]
    numeric = not header.mostly(date, is_date) and header.mostly(date, numeric_time)
    # Pairs repeat every two columns, or every three or four if each has a quality, a unit or a zone.
    stride = dates[1] - date if len(dates) > 1 else 0
    if 2 <= stride <= 4 and all((column - date) % stride == 0 for column in dates):
        zones = [_zone_column(header, layout, range(column, column + stride), column) for column in dates]
        return [TimeColumns(column, None, numeric, zone=zone) for column, zone in zip(dates, zones, strict=True)]
    clock = _clock_column(header, date)
    last = date if clock is None else clock
    has_am_pm = any(cell.upper() in ("AM", "PM") for cell in header.sample(last + 1))
    am_pm = last + 1 if has_am_pm else None
    candidates = [column for column in range(len(header.keys)) if column not in (*dates, clock)]
    return [TimeColumns(date, clock, numeric, am_pm, _zone_column(header, layout, candidates, am_pm or last))]


def _date_columns(header: Header, layout: Layout) -> list[int]:
    """The columns that time_column names, or else those that hold dates, or else those with numbers for times."""
    keys = header.keys
    if layout.time_column is not None:
        named = keys[header.find(layout.time_column, "time_column")]
        return [column for column, key in enumerate(keys) if key == named]
    if "_time" in header.titles:  # InfluxDB's export also has dates in _start and _stop
        return [header.titles.index("_time")]
    dates = [column for column in range(len(keys)) if header.mostly(column, is_date)]
    titled = [column for column, key in enumerate(keys) if NUMERIC_TIME_TITLE.search(key)]
    return dates or [column for column in titled if header.mostly(column, numeric_time)]


def _clock_column(header: Header, date: int) -> int | None:
    """The nearest column of times of day, if the dates have none. Of two equally near, it is the one on the right."""
    clocks = [column for column in range(len(header.keys)) if header.mostly(column, _CLOCK.fullmatch)]
    has_time_of_day = any(re.search(r"[1-9]\d?:|:\d?[1-9]", cell) for cell in header.sample(date))
    if has_time_of_day or not clocks:
        return None
    return min(clocks, key=lambda column: abs(column - date - 0.1))


def _holds_only_zones(header: Header, layout: Layout, column: int) -> bool:
    """Under a title of its own, a cell such as PST must be a zone beyond doubt."""
    cells = header.sample(column)
    if not cells:
        return False
    if header.keys[column] in ("", "z"):
        return all(map(is_zone_name, cells))
    return all(can_only_be_a_zone(cell, layout.known_zones) for cell in cells)


def _zone_column(header: Header, layout: Layout, candidates: Collection[int], time: int) -> int | None:
    """A column that has the title of a time zone, or that follows the times and holds only names of zones."""
    for column, key in enumerate(header.keys):
        if column == time or column not in candidates:
            continue
        is_zone = _ZONE_TITLE.search(key) or (column == time + 1 and _holds_only_zones(header, layout, column))
        if is_zone and not _is_wanted(header.titles[column], layout):
            return column
    return None
