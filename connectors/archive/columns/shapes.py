"""Which columns of a table hold times, tags, values and qualities."""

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

OWN_HEADER = ["time", "signal", "value", "unit", "quality"]  # of twin export's readings.csv
_UNITS: tuple[str, ...] = ("unit", "units", "engunits", "uom", "einheit", "eenheid", "unité", "unidad", "masseinheit")
_UNITS += ("engunit", "engineeringunits", "unitofmeasure", "unitsofmeasure", "resultunit", "resultunits", "unitname")
_QUALIFIERS = ("qualifier", "operator", "prefix", "sign", "vorzeichen")
_ZONE_TITLE = re.compile(r"timezone|zeitzone|tijdzone|^tz(cd|code|name|offset)?$|(utc|gmt|time)offset")
_CLOCK = re.compile(r"\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([AP]M)? ?(Z|[-+][\d:]+)?", re.IGNORECASE)


class NoTimesError(InputError):
    """The table is no record over time. It may be a list of tags or of settings."""


@dataclass(frozen=True)
class Times:
    column: int
    clock: int | None = None  # where the time of day stands apart from the date
    numeric: bool = False
    half: int | None = None  # where AM or PM stands apart
    zone: int | None = None  # where each row names its time zone

    @property
    def columns(self) -> list[int]:
        return [column for column in (self.column, self.clock, self.half, self.zone) if column is not None]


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
    flags: tuple[Flag, ...] = ()
    qualifier: int | None = None  # laboratories put < and > in a column of their own

    @property
    def columns(self) -> set[int]:
        applied = [flag.column for flag in self.flags if flag.trust != "unrelated"]
        used = (*self.times.columns, self.value, self.tag, self.integer, self.unit, self.qualifier, *applied)
        return {column for column in used if column is not None}


def tracks(header: Header, layout: Layout) -> list[Track]:
    """Every column that may hold values."""
    if not header.below:
        raise InputError(f"{header.sheet.place}: has no rows below its header. Check the export.")
    times = _times(header, layout)
    taken = {column for entry in times for column in entry.columns}
    flags = Flags(header, layout, taken)
    single = _single(header, layout, times[0], flags, taken)
    return [single] if single else _wide(header, layout, times, flags, taken)


def _single(header: Header, layout: Layout, times: Times, flags: Flags, taken: Collection[int]) -> Track | None:
    """The one column of values of a long table, or of a file for one tag."""
    keys = header.keys
    tag, value = tag_and_value(header.titles, layout)
    others = [column for column in range(len(keys)) if column not in {*taken, *flags.columns, tag}]
    numbers = [column for column in others if header.holds_numbers(column)]
    tag_is_named = layout.tag_column is not None and tag is not None and header.position(layout.tag_column) == tag
    if value is None and tag_is_named and len(numbers) == 1 and not _is_wanted(header.titles[numbers[0]], layout):
        value = numbers[0]
    if value is None or (tag is None and keys.count(keys[value]) > 1):
        return None
    if tag is not None and keys[tag] == "field" and "measurement" in keys and set(header.sample(tag)) >= {"value"}:
        tag = tag if layout.tag_column else keys.index("measurement")
    track = Track(
        times,
        value,
        header.titles[value],
        _stated_units(header, times, value),
        tag,
        integer=first_of(keys, ["intvalue"]),
        unit=_unit_column(header, layout, [column for column in others if column != value]),
        flags=flags.of_only_column(value),
        qualifier=first_of(keys, _QUALIFIERS),
    )
    return track if tag is not None or set(numbers) <= track.columns else None


def _unit_column(header: Header, layout: Layout, candidates: Collection[int]) -> int | None:
    if (titled := first_of(header.keys, _UNITS)) is not None:
        return titled
    return next((column for column in candidates if _holds_units(header, layout, column)), None)


def _holds_units(header: Header, layout: Layout, column: int) -> bool:
    """A column "Unit" may also hold the A and B of two process units. Under another title, "mg/L" is proof."""
    if header.holds_numbers(column):
        return False
    cells = {cell for cell in header.sample(column) if not split(cell) and cell != "-"}
    known = {cell for cell in cells if layout.compare_units(cell, "1") != "unknown" and not re.fullmatch("[A-Z]", cell)}
    if 2 * len(known) <= len(cells):
        return False
    titled = bool({*title_words(header.titles[column])} & {*_UNITS})
    return titled or any(re.search("[a-z3³]/|°", cell) for cell in known)


def _is_wanted(title: str, layout: Layout) -> bool:
    names = {title_key(title), title_key(name_and_unit(title)[0])}
    return any(title_key(column.name) in names for column in layout.signals.values())


def _wide(header: Header, layout: Layout, times: list[Times], flags: Flags, taken: Collection[int]) -> list[Track]:
    keys = header.keys
    names, own_times = {}, {}
    for column in (column for column in range(len(keys)) if column not in taken):
        own = next((entry for entry in reversed(times) if entry.column < column), times[0])
        above_time = len(times) > 1 and column == own.column + 1 and keys[column] in ("", *VALUE_TITLES)
        names[column] = header.titles[own.column if above_time else column]
        own_times[column] = own
    with_units = [column for column in names if _holds_units(header, layout, column)]
    of_units = [key if column in with_units else "" for column, key in enumerate(keys)]
    found = []
    for column, own_flags in flags.of_wide_table(names, paired=len(times) > 1).items():
        units = _stated_units(header, times[0], column)
        base = title_key(name_and_unit(names[column])[0])
        track = Track(own_times[column], column, names[column], units, flags=own_flags)
        track = replace(track, qualifier=_beside(keys, column, base, ("qualifier", "vorzeichen")))
        found.append(replace(track, unit=_beside(of_units, column, base, _UNITS)))
    if len(numbers := [track for track in found if header.holds_numbers(track.value)]) == 1:
        only = numbers[0]
        found[found.index(only)] = replace(only, unit=next(iter(with_units), None) if only.unit is None else only.unit)
    used = {track.unit for track in found}
    return [track for track in found if track.value not in used or _is_wanted(track.name, layout)]


def _beside(keys: list[str], column: int, base: str, words: Collection[str]) -> int | None:
    """The column "NH4 Unit" for the column "NH4", or a bare "Unit" on its right."""
    if column + 1 < len(keys) and keys[column + 1] in words:
        return column + 1
    return first_of(keys, [base + joint + word for joint in ("", ".") for word in words]) if base else None


def cells_above_data(header: Header, times: Times, column: int) -> list[str]:
    """What a column has in the rows between the header and the first time."""
    found = []
    for _, cells in header.below[:5]:
        stamp = cells[times.column] if times.column < len(cells) else ""
        if is_date(stamp) or numeric_time(stamp):
            break
        found += cells[column : column + 1]
    return found


def _stated_units(header: Header, times: Times, column: int) -> tuple[str, ...]:
    cells = [cell for cell in cells_above_data(header, times, column) if not split(cell) or cell.startswith("1/")]
    stated = [cell[1:-1] if cell.startswith(("(", "[")) else cell for cell in cells]
    return tuple(unit for unit in stated if unit.strip("-") and unit != header.titles[column])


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
        dates = [column for column in range(len(keys)) if header.mostly(column, is_date)]
        titled = [column for column, key in enumerate(keys) if NUMERIC_TIME_TITLE.search(key)]
        dates = dates or [column for column in titled if header.mostly(column, numeric_time)]
    if not dates:
        raise NoTimesError(
            f"{header.sheet.place}: no column holds times. Write them as 2026-01-31 12:00,"
            " or name a column of epoch times or serial dates with time_column under [archive]."
        )
    numeric = not header.mostly(dates[0], is_date) and header.mostly(dates[0], numeric_time)
    stride = dates[1] - dates[0] if len(dates) > 1 else 0
    if 2 <= stride <= 4 and all((column - dates[0]) % stride == 0 for column in dates):
        zones = [_zone_column(header, layout, range(column, column + stride), column) for column in dates]
        return [Times(column, None, numeric, zone=zone) for column, zone in zip(dates, zones, strict=True)]
    clocks = [column for column in range(len(keys)) if header.mostly(column, _CLOCK.fullmatch)]
    whole_days = not any(re.search(r"[1-9]\d?:|:\d?[1-9]", cell) for cell in header.sample(dates[0]))
    clock = min(clocks, key=lambda column: abs(column - dates[0] - 0.1)) if clocks and whole_days else None
    last = dates[0] if clock is None else clock
    halves = {cell.upper() for cell in header.sample(last + 1)} & {"AM", "PM"}
    half = last + 1 if halves else None
    candidates = [column for column in range(len(keys)) if column not in (*dates, clock)]
    return [Times(dates[0], clock, numeric, half, _zone_column(header, layout, candidates, half or last))]


def _zone_column(header: Header, layout: Layout, candidates: Collection[int], time: int) -> int | None:
    """A column that has the title of a time zone, or that follows the times and holds only names of zones."""
    for column, key in enumerate(header.keys):
        if column != time and (column == time + 1 or _ZONE_TITLE.search(key)) and column in candidates:
            cells = header.sample(column)
            untitled = key in ("", "z")
            certain = [
                is_zone_name(cell) if untitled else can_only_be_a_zone(cell, layout.known_zones) for cell in cells
            ]
            of_zones = _ZONE_TITLE.search(key) or (cells and all(certain))
            if of_zones and not _is_wanted(header.titles[column], layout):
                return column
    return None
