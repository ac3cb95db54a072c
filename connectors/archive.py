"""Readings from exported tables: a row for each time, a column for each signal."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from pathlib import Path

from connectors.errors import InputError
from connectors.records import Reading
from connectors.table import Table, read_table
from connectors.timestamps import TimeError, is_date, parse_times


@dataclass(frozen=True)
class Layout:
    columns: Mapping[str, str]  # signal -> its column's name
    zone: tzinfo
    time_column: str | None = None  # by default the first that holds dates
    day_first: bool | None = None


@dataclass(frozen=True)
class Archive:
    path: Path
    time_column: str
    readings: list[Reading]
    skipped: dict[str, Counter[str]]  # for each signal found: the cells that held no number, by content
    undated_lines: list[int]  # titles, units and footers
    unused_columns: list[str]


def read_archive(path: Path, layout: Layout) -> Archive:
    table = read_table(path, layout.columns.values())
    found = {signal: index for signal, name in layout.columns.items() if (index := table.find(name)) is not None}
    time_column = _time_column(table, layout)
    try:
        times = parse_times(table.cells(time_column), layout.zone, layout.day_first)
    except TimeError as error:
        raise InputError(f"{path}, line {table.lines[error.row]}: {error}.") from None
    readings = []
    skipped: dict[str, Counter[str]] = {signal: Counter() for signal in found}
    for signal, column in found.items():
        for row, (time, value) in enumerate(zip(times, table.numbers(column), strict=True)):
            stamp = table.rows[row][time_column]
            if time is not None and value is not None:
                readings.append(Reading(time, signal, value))
            elif time is not None:
                skipped[signal][table.rows[row][column]] += 1
            elif value is not None and not stamp[:1].isalpha() and stamp:
                raise InputError(
                    f"{path}, line {table.lines[row]}: {stamp!r} is no time. Write it as 2026-01-31 12:00."
                )
    if not readings:
        raise InputError(f"{path}: the columns of {', '.join(found)} hold no number beside a time. Check the export.")
    undated = [line for line, time in zip(table.lines, times, strict=True) if time is None]
    used = {time_column, *found.values()}
    unused = [name for index, name in enumerate(table.header) if index not in used and name]
    return Archive(path, table.header[time_column], readings, skipped, undated, unused)


def _time_column(table: Table, layout: Layout) -> int:
    if layout.time_column is not None:
        if (index := table.find(layout.time_column)) is None:
            raise InputError(
                f"{table.path}: has no column {layout.time_column!r}. Correct time_column under [archive]."
            )
        return index
    for index in range(len(table.header)):
        if any(is_date(row[index]) for row in table.rows[:20]):
            return index
    raise InputError(f"{table.path}: no column holds times. Write them as 2026-01-31 12:00.")


def merge(archives: Sequence[Archive]) -> tuple[list[Reading], int]:
    """All readings in order of time, and how many were dropped as a second value for one signal and time."""
    first: dict[tuple[float, str], Reading] = {}
    conflicts = 0
    for archive in archives:
        for reading in archive.readings:
            conflicts += first.setdefault((reading.time, reading.signal), reading).value != reading.value
    return [first[key] for key in sorted(first)], conflicts
