"""A batch experiment as read from a file: times in hours and one column of concentrations."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from datetime import UTC
from pathlib import Path

import numpy as np

from connectors.archive.times.time_column import parse_times
from connectors.errors import InputError
from connectors.files.text import fold, is_number
from connectors.tables.numbers import split
from connectors.tables.small_tables import Table, read_series
from connectors.timestamps import TimeError, is_date
from twin.basics.arrays import Floats

HOURS = {"s": 1 / 3600, "min": 1 / 60, "h": 1.0, "d": 24.0}

_SPELLINGS = {
    "s": "s sec secs second seconds sek sekunden secondes segundos",
    "min": "min mins minute minutes minuten minutos",
    "h": "h hr hrs hour hours std stunden heures horas",
    "d": "d day days tage jours dias",
}
_TIME_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
_TIME_NAMES = {"t", "time", "elapsed", "date", "datetime", "timestamp", "zeit", "datum", "temps", "tiempo", "tijd"}
_OTHER_TIME_UNITS = {"ms", "msec", "milliseconds", "m", "mn", "wk", "week", "weeks"}
_MILLIGRAMS_A_LITRE = {
    "mgl": 1.0,
    "gm3": 1.0,
    "ppm": 1.0,
    "gl": 1e3,
    "kgm3": 1e3,
    "ugl": 1e-3,
    "mgm3": 1e-3,
    "ppb": 1e-3,
}
MASS_UNIT = re.compile(r"(?<![a-z])(?:([muk]?g) ?(?:[a-z][a-z\d-]*?)??[ /·*]*(?:per )?(l|m\^?-?3)|(pp[mb]))(?![a-z])")
BRACKETS = re.compile(r"[(\[]([^)\]]+)[)\]]")
CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d))?([.,]\d+)?")
_MISSING = {"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none"}


@dataclass(frozen=True)
class Experiment:
    """In order of time. ``lines`` are the readings' places in the file; ``notes`` say what reading it assumed."""

    path: Path
    column: str
    times: Floats
    values: Floats
    lines: list[int]
    unit: str
    time_unit: str
    notes: list[str]


def read_experiment(path: Path, column: str | None = None, time_unit: str | None = None) -> Experiment:
    return experiment_in(*timed_table(path), column, time_unit)


def timed_table(path: Path) -> tuple[Table, int]:
    """The file's table, and which of its columns holds the times."""
    return _time_column(read_series(path, _is_value))


def _is_value(cell: str) -> bool:
    return _is_amount(cell) or is_date(cell) or bool(CLOCK.fullmatch(cell))


def _is_amount(cell: str) -> bool:
    """A number, which may be a limit such as <0.1, and may be followed by a unit of concentration."""
    parts = split(cell) if any(map(str.isdigit, cell)) else None
    return parts is not None and (not parts[2] or _milligrams_a_litre(parts[2]) is not None)


def experiment_in(table: Table, clock: int, column: str | None, time_unit: str | None) -> Experiment:
    path = table.path
    measured = _value_column(table, clock, column)
    notes: list[str] = []
    times, time_unit = _times(table, clock, time_unit, notes)
    unit, scale = _concentration_unit(table.header[measured])
    values = _values(table, measured, unit, scale, notes)
    seen = np.flatnonzero(~np.isnan(values))
    if not len(seen):
        raise InputError(f"{path}: the column {_name(table, measured)!r} holds no numbers. Choose one with --column.")
    if gaps := len(values) - len(seen):
        notes.append(f"Rows without a value were left out: {gaps}.")
    kept = seen[np.argsort(times[seen], kind="stable")]
    repeated = np.append(False, np.diff(times[kept]) == 0)
    if repeated.any() and not np.diff(values[kept])[repeated[1:]].any():
        notes.append(f"Rows that repeat another exactly were left out: {repeated.sum()}.")
        kept = kept[~repeated]
    times = times[kept]
    if not 0 <= times[0] <= np.ptp(times) / 2:
        notes.append("Time is counted from the first reading, so s0 is the concentration then.")
        times = times - times[0]
    lines = [table.lines[row] for row in kept]
    return Experiment(path, _name(table, measured), times, values[kept], lines, unit, time_unit, notes)


def _name(table: Table, column: int) -> str:
    return table.header[column] or f"column {column + 1}"


def title_words(title: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title)))


def _filled(table: Table) -> list[int]:
    """The columns that hold measurements rather than remarks."""
    return [column for column in range(len(table.header)) if any(map(_is_value, table.cells(column)))]


def _time_column(table: Table) -> tuple[Table, int]:
    """The column named like a time, or else the first. A date and a clock time in two columns are joined."""
    filled, first = _filled(table), table.rows[0]
    dates = [column for column in filled if is_date(first[column]) and ":" not in first[column]]
    clocks = [column for column in filled if CLOCK.fullmatch(first[column])]
    if dates and clocks:
        day, clock = dates[0], clocks[0]
        rows = [[*row[:clock], f"{row[day]} {row[clock]}", *row[clock + 1 :]] for row in table.rows]
        return replace(table, rows=rows), clock

    def likeness(column: int) -> tuple[bool, bool]:
        title = table.header[column]
        words = set(title_words(title))
        named = bool(words & _TIME_NAMES) or any(len(word) > 2 for word in words & _TIME_UNITS.keys())
        return named and "°" not in title and not MASS_UNIT.search(fold(title)), is_number(first[column])

    best = max(filled, key=likeness)
    return table, best if likeness(best)[0] else filled[0]


def _value_column(table: Table, clock: int, wanted: str | None) -> int:
    others = [column for column in _filled(table) if column != clock and any(map(_is_amount, table.cells(column)))]
    if not others:
        raise InputError(f"{table.path}: has no column of concentrations beside its times. Add one.")
    if wanted is None and len(others) == 1:
        return others[0]
    for column in others:
        title = table.header[column]
        if wanted and fold(wanted) in (fold(title), fold(BRACKETS.sub("", title)), str(column + 1)):
            return column
    problem = f"has no column of numbers called {wanted!r}" if wanted else "has several columns of numbers"
    listed = ", ".join(repr(table.header[column]) if table.header[column] else str(column + 1) for column in others)
    raise InputError(f"{table.path}: {problem}. Choose one with --column: {listed}.")


def _times(table: Table, column: int, given: str | None, notes: list[str]) -> tuple[Floats, str]:
    """Hours, and the unit in which the file counts."""
    cells = table.cells(column)
    hours: list[float | None]
    if is_date(cells[0]):
        hours, unit = _dated(table, column), ""
    elif CLOCK.fullmatch(cells[0]):
        hours, unit = _clocked(table, column, given), ""
    else:
        unit = given or stated_unit(table, column) or "h"
        if not (given or stated_unit(table, column)):
            notes.append("The file names no unit of time, so hours were assumed; --time-unit sets another.")
        counted = zip(cells, table.numbers(column).values.tolist(), strict=True)
        hours = [value * HOURS[unit] if is_number(cell) and np.isfinite(value) else None for cell, value in counted]
    if None in hours:
        row = hours.index(None)
        raise InputError(
            f"{table.path}, line {table.lines[row]}: {cells[row]!r} is no time. Correct or remove the row."
        )
    times = np.array(hours)
    if not unit:
        times, unit = times - times.min(), "min" if np.ptp(times) < 2 else "h"
    return times, unit


def stated_unit(table: Table, column: int) -> str | None:
    title = table.header[column]
    words = title_words(title)
    if units := {_TIME_UNITS[word] for word in words if word in _TIME_UNITS}:
        if len(units) == 1:
            return units.pop()
    elif not (BRACKETS.search(title) or _OTHER_TIME_UNITS.intersection(words)):
        return None
    raise InputError(
        f"{table.path}, column {title!r}: its unit of time is unclear. Write s, min, h or d, or give --time-unit."
    )


def _dated(table: Table, column: int) -> list[float | None]:
    """Where 01/02 may be either month, the reading that makes the experiment shorter is taken."""
    readings, errors = [], []
    for day_first in (True, False):
        try:
            readings.append(parse_times(table.cells(column), UTC, day_first))
        except TimeError as error:
            errors.append(error)
    if not readings:
        raise InputError(f"{table.path}, line {table.lines[errors[0].row]}: {errors[0]}.")
    seconds = min(readings, key=lambda times: np.nanmax(times) - np.nanmin(times))
    return [None if np.isnan(time) else (time - seconds[0]) / 3600 for time in seconds]


def _clocked(table: Table, column: int, given: str | None) -> list[float | None]:
    """h:mm:ss, or two parts of which the header or the option names the first. A clock may pass midnight."""
    title, words = table.header[column], set(title_words(table.header[column]))
    spelled = "h" if words & {"hh", "h"} else "min" if words & {"mm", "min"} else None
    hours: list[float | None] = []
    days, previous = 0, 0.0
    for line, cell in zip(table.lines, table.cells(column), strict=True):
        if not (match := CLOCK.fullmatch(cell)):
            hours.append(None)
            continue
        fraction = float((match[4] or "0").replace(",", "."))
        if match[3]:
            value = int(match[1]) + int(match[2]) / 60 + (int(match[3]) + fraction) / 3600
        elif (unit := given or spelled) in ("h", "min"):
            value = (int(match[1]) + (int(match[2]) + fraction) / 60) * HOURS[unit]
        else:
            mend = f"Head the column '{title or 'time'} (hh:mm)' or '(mm:ss)', or give --time-unit h or min"
            raise InputError(f"{table.path}, line {line}: {cell!r} may be hours or minutes. {mend}.")
        if value < previous:
            if not 12 < previous - value < 24:
                raise InputError(
                    f"{table.path}, line {line}: the clock runs backwards. Sort the rows, or add the date."
                )
            days += 1
        previous = value
        hours.append(value + 24 * days)
    return hours


def _milligrams_a_litre(text: str) -> float | None:
    """How many mg/L the unit of mass concentration in this text is, if it holds one."""
    match = MASS_UNIT.search(fold(text).replace("μ", "u").replace("−", "-"))
    if not match or re.search(r"mol|ml\b", fold(text)):
        return None
    return _MILLIGRAMS_A_LITRE.get(match[3] or match[1] + re.sub(r"[\^-]", "", match[2]))


def _concentration_unit(title: str) -> tuple[str, float]:
    """Mass concentrations become mg/L; any other unit in brackets is kept."""
    if scale := _milligrams_a_litre(title):
        return "mg/L", scale
    stated = BRACKETS.search(title)
    return (stated[1].strip() if stated else "mg/L"), 1.0


def _values(table: Table, column: int, unit: str, scale: float, notes: list[str]) -> Floats:
    """The concentrations in ``unit``. ``scale`` converts the unit of the column's title to that."""

    def relative_to_title(in_cell: str) -> float | None:
        own_scale = _milligrams_a_litre(in_cell)
        return own_scale / scale if own_scale and unit == "mg/L" else None

    numbers = table.numbers(column, relative_to_title)
    if numbers.limits:
        notes.append(f"Values that are limits count as half of X for <X, and as X for >X: {numbers.limits}.")
    values = numbers.values
    usual = np.quantile(np.abs(values[~np.isnan(values)]), 0.8, method="lower") if np.isfinite(values).any() else 0
    for line, cell, value in zip(table.lines, table.cells(column), values, strict=True):
        if np.isnan(value) and fold(cell) not in _MISSING:
            raise InputError(f"{table.path}, line {line}: {cell!r} is no number. Correct it or leave the cell empty.")
        if value <= -99 and value < -usual:
            raise InputError(
                f"{table.path}, line {line}: {cell} is no concentration. Leave the cell empty if it is missing."
            )
    return values * scale
