"""Reading a batch experiment from a file: its times in hours, and one column of concentrations.

Laboratory files follow no standard, so the columns and their units are recognised from the header and the cells. The
tracer tests read their curves with the same code.
"""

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

HOURS = {"s": 1 / 3600, "min": 1 / 60, "h": 1.0, "d": 24.0}  # the length of each unit of time, in hours

# How headers write the units of time, in English, German, French and Spanish.
_SPELLINGS = {
    "s": "s sec secs second seconds sek sekunden secondes segundos",
    "min": "min mins minute minutes minuten minutos",
    "h": "h hr hrs hour hours std stunden heures horas",
    "d": "d day days tage jours dias",
}
_TIME_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
_TIME_NAMES = {"t", "time", "elapsed", "date", "datetime", "timestamp", "zeit", "datum", "temps", "tiempo", "tijd"}
# Units that are unsupported or ambiguous. A header with one of them is an error, and is not taken to mean hours.
_OTHER_TIME_UNITS = {"ms", "msec", "milliseconds", "m", "mn", "wk", "week", "weeks"}
# The factor to mg/L of each unit of mass concentration, written without its punctuation.
_FACTORS_TO_MG_L = {
    "mgl": 1.0,
    "gm3": 1.0,
    "ppm": 1.0,
    "gl": 1e3,
    "kgm3": 1e3,
    "ugl": 1e-3,
    "mgm3": 1e-3,
    "ppb": 1e-3,
}
# A unit such as "mg/l", "mg o2/l", "g m-3" or "ppm". The groups are the mass and the volume, or else ppm or ppb.
MASS_UNIT = re.compile(r"(?<![a-z])(?:([muk]?g) ?(?:[a-z][a-z\d-]*?)??[ /·*]*(?:per )?(l|m\^?-?3)|(pp[mb]))(?![a-z])")
BRACKETS = re.compile(r"[(\[]([^)\]]+)[)\]]")
# h:mm:ss, h:mm or mm:ss. The groups are the two or three parts, and a decimal fraction of the last.
CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d))?([.,]\d+)?")
_MISSING = {"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none"}


@dataclass(frozen=True)
class Experiment:
    """The readings of one column, in order of time."""

    path: Path
    column: str
    times: Floats  # h
    values: Floats  # in ``unit``
    lines: list[int]  # the line of the file that each reading came from
    unit: str
    time_unit: str  # the unit in which times are shown to the user
    notes: list[str]  # what was assumed or left out in reading the file


def read_experiment(path: Path, column: str | None = None, time_unit: str | None = None) -> Experiment:
    """Read an experiment. ``column`` (a title or a number) and ``time_unit`` override what the file suggests."""
    table, time_column = timed_table(path)
    return experiment_in(table, time_column, column, time_unit)


def timed_table(path: Path) -> tuple[Table, int]:
    """The file's table, and which of its columns holds the times."""
    return _time_column(read_series(path, _is_value))


def _is_value(cell: str) -> bool:
    return _is_amount(cell) or is_date(cell) or bool(CLOCK.fullmatch(cell))


def _is_amount(cell: str) -> bool:
    """Whether a cell is a number. It may be a detection limit such as <0.1, and have a unit of concentration."""
    parts = split(cell) if any(map(str.isdigit, cell)) else None
    return parts is not None and (not parts[2] or _factor_to_mg_l(parts[2]) is not None)


def experiment_in(table: Table, time_column: int, column: str | None, time_unit: str | None) -> Experiment:
    """Extract the experiment from a table, leaving out rows that have no value or that only repeat another."""
    path = table.path
    measured = _value_column(table, time_column, column)
    notes: list[str] = []
    times, time_unit = _times(table, time_column, time_unit, notes)
    unit, scale = _concentration_unit(table.header[measured])
    values = _values(table, measured, unit, scale, notes)
    seen = np.flatnonzero(~np.isnan(values))
    if not len(seen):
        raise InputError(f"{path}: the column {_name(table, measured)!r} holds no numbers. Choose one with --column.")
    if gaps := len(values) - len(seen):
        notes.append(f"Rows without a value were left out: {gaps}.")
    kept = seen[np.argsort(times[seen], kind="stable")]
    repeated = np.append(False, np.diff(times[kept]) == 0)
    # Rows with the same time are duplicates only if all of them repeat the value too. Otherwise they are replicates.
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
    """The words of a column's title in lower case, split at camelCase too."""
    return re.findall(r"[^\W\d_]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title)))


def _data_columns(table: Table) -> list[int]:
    """The columns that hold measurements rather than remarks."""
    return [column for column in range(len(table.header)) if any(map(_is_value, table.cells(column)))]


def _time_column(table: Table) -> tuple[Table, int]:
    """The column named like a time, or else the first. A date and a clock time in two columns are joined."""
    columns = _data_columns(table)
    first = table.rows[0]
    dates = [column for column in columns if is_date(first[column]) and ":" not in first[column]]
    clocks = [column for column in columns if CLOCK.fullmatch(first[column])]
    if dates and clocks:
        day = dates[0]
        clock = clocks[0]
        rows = [[*row[:clock], f"{row[day]} {row[clock]}", *row[clock + 1 :]] for row in table.rows]
        return replace(table, rows=rows), clock

    def titled_as_time(column: int) -> bool:
        title = table.header[column]
        words = set(title_words(title))
        named = bool(words & _TIME_NAMES) or any(len(word) > 2 for word in words & _TIME_UNITS.keys())
        return named and "°" not in title and not MASS_UNIT.search(fold(title))  # "T (°C)" is a temperature

    candidates = [column for column in columns if titled_as_time(column)]
    numeric = [column for column in candidates if is_number(first[column])]
    return table, (numeric or candidates or columns)[0]


def _value_column(table: Table, time_column: int, wanted: str | None) -> int:
    """The column of concentrations: the one ``wanted`` by title or number, or else the only one."""
    numeric = [column for column in _data_columns(table) if any(map(_is_amount, table.cells(column)))]
    others = [column for column in numeric if column != time_column]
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
    """The times in hours, and the unit in which to show them. ``given`` is the unit from ``--time-unit``.

    Dates and clock times are counted from the earliest. An assumption about the unit is added to ``notes``.
    """
    cells = table.cells(column)
    hours: list[float | None]
    unit = None
    if is_date(cells[0]):
        hours = _hours_from_dates(table, column)
    elif CLOCK.fullmatch(cells[0]):
        hours = _hours_from_clock(table, column, given)
    else:
        unit = given or stated_unit(table, column)
        if not unit:
            unit = "h"
            notes.append("The file names no unit of time, so hours were assumed; --time-unit sets another.")
        counted = zip(cells, table.numbers(column).values.tolist(), strict=True)
        hours = [value * HOURS[unit] if is_number(cell) and np.isfinite(value) else None for cell, value in counted]
    if None in hours:
        row = hours.index(None)
        raise InputError(
            f"{table.path}, line {table.lines[row]}: {cells[row]!r} is not a time. Correct or remove the row."
        )
    times = np.array(hours)
    if unit:
        return times, unit
    return times - times.min(), "min" if np.ptp(times) < 2 else "h"


def stated_unit(table: Table, column: int) -> str | None:
    """The unit of time in a column's title, or None if it names none. An unclear unit raises ``InputError``."""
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


def _hours_from_dates(table: Table, column: int) -> list[float | None]:
    """Hours since the first row. If 01/02 could be either month, the order that gives the shorter test is used."""
    candidates = []
    errors = []
    for day_first in (True, False):
        try:
            candidates.append(parse_times(table.cells(column), UTC, day_first))
        except TimeError as error:
            errors.append(error)
    if not candidates:
        raise InputError(f"{table.path}, line {table.lines[errors[0].row]}: {errors[0]}.")
    seconds = min(candidates, key=lambda times: np.nanmax(times) - np.nanmin(times))
    return [None if np.isnan(time) else (time - seconds[0]) / 3600 for time in seconds]


def _hours_from_clock(table: Table, column: int, given: str | None) -> list[float | None]:
    """Hours from clock times, which may run past midnight.

    A time with two parts may be hh:mm or mm:ss. The unit of its first part comes from ``given``, or from the header.
    """
    title = table.header[column]
    unit = given or _first_clock_unit(title)
    hours: list[float | None] = []
    days = 0
    previous = 0.0
    for line, cell in zip(table.lines, table.cells(column), strict=True):
        match = CLOCK.fullmatch(cell)
        if not match:
            hours.append(None)
            continue
        fraction = float((match[4] or "0").replace(",", "."))
        if match[3]:
            value = int(match[1]) + int(match[2]) / 60 + (int(match[3]) + fraction) / 3600
        elif unit in ("h", "min"):
            value = (int(match[1]) + (int(match[2]) + fraction) / 60) * HOURS[unit]
        else:
            advice = f"Head the column '{title or 'time'} (hh:mm)' or '(mm:ss)', or give --time-unit h or min"
            raise InputError(f"{table.path}, line {line}: {cell!r} may be hours or minutes. {advice}.")
        if value < previous:
            if not 12 < previous - value < 24:
                raise InputError(
                    f"{table.path}, line {line}: the clock runs backwards. Sort the rows, or add the date."
                )
            days += 1
        previous = value
        hours.append(value + 24 * days)
    return hours


def _first_clock_unit(title: str) -> str | None:
    """The unit of a clock time's first part, from a title such as "time (hh:mm)" or "time (mm:ss)"."""
    words = set(title_words(title))
    if words & {"hh", "h"}:
        return "h"
    return "min" if words & {"mm", "min"} else None


def _factor_to_mg_l(text: str) -> float | None:
    """The factor that converts the unit of mass concentration in this text to mg/L, or None if there is none."""
    match = MASS_UNIT.search(fold(text).replace("μ", "u").replace("−", "-"))
    if not match or re.search(r"mol|ml\b", fold(text)):
        return None
    return _FACTORS_TO_MG_L.get(match[3] or match[1] + re.sub(r"[\^-]", "", match[2]))


def _concentration_unit(title: str) -> tuple[str, float]:
    """The unit of the results, and the factor to it. Mass concentrations become mg/L, and any other unit is kept."""
    if scale := _factor_to_mg_l(title):
        return "mg/L", scale
    stated = BRACKETS.search(title)
    return (stated[1].strip() if stated else "mg/L"), 1.0


def _values(table: Table, column: int, unit: str, scale: float, notes: list[str]) -> Floats:
    """The concentrations in ``unit``. ``scale`` converts the unit of the column's title to that."""

    def relative_to_title(in_cell: str) -> float | None:
        own_scale = _factor_to_mg_l(in_cell)
        return own_scale / scale if own_scale and unit == "mg/L" else None

    numbers = table.numbers(column, relative_to_title)
    if numbers.limits:
        notes.append(f"Values that are limits count as half of X for <X, and as X for >X: {numbers.limits}.")
    values = numbers.values
    sizes = np.abs(values[~np.isnan(values)])
    usual = np.quantile(sizes, 0.8, method="lower") if np.isfinite(values).any() else 0
    for line, cell, value in zip(table.lines, table.cells(column), values, strict=True):
        if np.isnan(value) and fold(cell) not in _MISSING:
            raise InputError(f"{table.path}, line {line}: {cell!r} is not a number. Correct it or empty the cell.")
        if value <= -99 and value < -usual:  # a logger's code for a missing value, such as -999
            raise InputError(
                f"{table.path}, line {line}: {cell} is not a concentration. Leave the cell empty if it is missing."
            )
    return values * scale
