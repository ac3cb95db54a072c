"""Reading a tracer curve from a file, and putting it on the same clock as the injection or another curve."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path

import numpy as np

from connectors.archive.times.time_column import parse_times
from connectors.errors import InputError
from connectors.files.text import is_number
from connectors.timestamps import TimeError, is_date
from twin.basics.arrays import Floats
from twin.basics.durations import DAY
from twin.plant.distributions import Measure
from twin.studies.batch_fits.experiment import (
    BRACKETS,
    CLOCK,
    HOURS,
    MASS_UNIT,
    experiment_in,
    stated_unit,
    timed_table,
    title_words,
)

# The fewest distinct times in a curve. An assumption: twice the five parameters of a pulse on a linear baseline.
FEWEST_READINGS = 10

# The UTC offset at the end of a timestamp. The groups are its sign, hours and minutes.
_OFFSET = re.compile(r":\d\d(?:[.,]\d+)? ?(?:Z|UTC|([+-])(\d\d):?(\d\d)?)$")


@dataclass(frozen=True)
class Stamp:
    """A time as a file or the user gives it: either a plain number, or a clock time with or without a date."""

    text: str
    seconds: float  # the plain number in seconds, or the seconds since midnight
    clocked: bool = False  # whether it is a clock time
    dates: tuple[float, ...] = ()  # its local time in seconds since 1970; two if day and month are ambiguous
    zone: timezone | None = None
    stopwatch: bool = False  # whether it is written as mm:ss

    def since(self, other: Stamp) -> float:
        """The seconds since ``other``. If a date is missing or ambiguous, the smallest difference is taken."""
        if not self.clocked:
            return self.seconds - other.seconds
        shift = _utc_offset(other.zone) - _utc_offset(self.zone) if self.zone and other.zone else 0.0
        if self.dates and other.dates:
            return min((mine - theirs + shift for mine in self.dates for theirs in other.dates), key=abs)
        return (self.seconds - other.seconds + shift + DAY / 2) % DAY - DAY / 2

    def after(self, seconds: float) -> str:
        """The clock time that many seconds later, with its date if that is known and unambiguous."""
        start = self.dates[0] if self.dates else self.seconds
        moment = datetime.fromtimestamp(start + seconds, UTC).replace(tzinfo=self.zone)
        return moment.isoformat(timespec="seconds") if len(self.dates) == 1 else f"{moment:%H:%M:%S}"


@dataclass(frozen=True)
class Curve:
    """The readings of one probe, in order of time."""

    path: Path
    column: str
    times: Floats  # s
    values: Floats
    unit: str  # of the values; empty if the file names none
    time_unit: str  # the unit in which times are shown to the user
    first: Stamp  # the time of the first reading, as the file gives it
    notes: list[str]

    @property
    def unit_seconds(self) -> float:
        """The length of one ``time_unit`` in seconds."""
        return 3600 * HOURS[self.time_unit]

    def span(self, seconds: float) -> str:
        """A duration as text, in the curve's unit of time."""
        return f"{seconds / self.unit_seconds:.4g} {self.time_unit}"

    def moment(self, time: float) -> str:
        """One of the curve's times (s) as text, as the file would show it."""
        later = time - self.times[0]
        return self.first.after(later) if self.first.clocked else self.span(self.first.seconds + later)

    def refusal(self, reason: str) -> InputError:
        """The error to raise if the curve cannot be evaluated. It names the file and the column."""
        return InputError(f"{self.path}, {self.column}: {reason}.")

    def counted_from(self, origin: Stamp) -> Curve:
        """The same curve, with its times counted from ``origin``."""
        return replace(self, times=self.times - self.times[0] + self.first.since(origin))


def read_curve(path: Path, column: str | None = None, time_unit: str | None = None) -> Curve:
    """Read a curve, with its times counted from the first reading. Unlike ``twin fit``, it assumes no unit of time."""
    table, clock = timed_table(path)
    experiment = experiment_in(table, clock, column, time_unit)
    row = table.lines.index(experiment.lines[0])
    cell = table.cells(clock)[row]
    times = np.round(3600 * (experiment.times - experiment.times[0]), 6)
    if is_date(cell) or CLOCK.fullmatch(cell):
        title_has_hours = bool({"h", "hh"}.intersection(title_words(table.header[clock])))
        stopwatch = time_unit == "min" if time_unit else not title_has_hours
        first = _stamp(cell, table.cells(clock), row, stopwatch)
        shown = "min" if times[-1] < DAY / 2 else "h"
    elif time_unit or stated_unit(table, clock):
        shown = experiment.time_unit
        first = Stamp(cell, float(table.numbers(clock).values[row]) * 3600 * HOURS[shown])
    else:
        raise InputError(f"{path}: names no unit of time. Head the column 'time (s)' or the like, or give --time-unit.")
    named = BRACKETS.search(experiment.column) or MASS_UNIT.search(experiment.column.lower())
    notes = [note for note in experiment.notes if note.startswith("Rows")]  # those on rows left out
    unit = experiment.unit if named or "mg" in experiment.column.lower() else ""
    curve = Curve(path, experiment.column, times, experiment.values, unit, shown, first, notes)
    count = len(np.unique(times))
    if count < FEWEST_READINGS:
        raise curve.refusal(f"too few points: a curve needs {FEWEST_READINGS} times or more, and this has {count}")
    return curve


def since_injection(curve: Curve, injected: str | None) -> Curve:
    """The curve with its times counted from the injection, which the user gave as ``--injected``.

    Without it, plain numbers are taken to count from the injection, and clock times are an error.
    """
    if injected is None:
        if curve.first.clocked:
            raise curve.refusal(
                f"its times are clock times, from {curve.first.text}, and the result depends on when the tracer went "
                "in. Give that as --injected hh:mm:ss; for a stopwatch, --injected 0:00:00"
            )
        counted = curve.counted_from(Stamp("0", 0.0))
        counted = replace(counted, notes=[*curve.notes, "The tracer is taken to have gone in at time 0 (--injected)."])
    else:
        counted = curve.counted_from(_injection(curve, injected.strip()))
    if counted.times[-1] <= 0:
        raise curve.refusal(
            f"its readings end at {curve.moment(curve.times[-1])}, before the injection. Check --injected"
        )
    return counted


def on_one_clock(upstream: Curve, downstream: Curve) -> Curve:
    """The downstream curve, counted from the first upstream reading."""
    if upstream.first.clocked != downstream.first.clocked:
        raise downstream.refusal(
            f"starts at {downstream.first.text} and {upstream.path} at {upstream.first.text}. Use one clock for both"
        )
    return downstream.counted_from(upstream.first)


def _injection(curve: Curve, text: str) -> Stamp:
    """Parse ``--injected``, which must be a clock time if the curve has clock times, and otherwise a number."""
    if curve.first.clocked:
        if ":" not in text or not (is_date(text) or CLOCK.fullmatch(text)):
            raise InputError(f"--injected: {curve.path} has clock times, but {text!r} is not one. Write hh:mm:ss.")
        return _stamp(text, [text], 0, curve.first.stopwatch)
    try:
        value = Measure(curve.time_unit).exact(f"{text} {curve.time_unit}" if is_number(text) else text)
    except InputError:
        raise InputError(
            f"--injected: {curve.path} counts in {curve.time_unit}; give a number, not {text!r}."
        ) from None
    return Stamp(text, value * curve.unit_seconds)


def _stamp(text: str, cells: list[str], row: int, stopwatch: bool) -> Stamp:
    """Parse a clock time, with or without a date. It is in this ``row`` of a column of ``cells``.

    If the order of day and month is ambiguous, the one that makes the column span the shorter time is used.
    """
    if match := CLOCK.fullmatch(text):
        fraction = float((match[4] or "0").replace(",", "."))
        if match[3]:
            return Stamp(text, 3600 * int(match[1]) + 60 * int(match[2]) + int(match[3]) + fraction, clocked=True)
        seconds = (60 * int(match[1]) + int(match[2]) + fraction) * (1 if stopwatch else 60)
        return Stamp(text, seconds, clocked=True, stopwatch=stopwatch)
    zone = None
    if offset := _OFFSET.search(text):
        sign = -1 if offset[1] == "-" else 1
        zone = timezone(sign * timedelta(hours=int(offset[2] or 0), minutes=int(offset[3] or 0)))
    spans: dict[float, float] = {}
    for day_first in (True, False):
        try:
            moments = parse_times(cells, UTC, day_first).tolist()
        except TimeError:
            continue
        spans[moments[row] + _utc_offset(zone)] = max(moments) - min(moments)
    if not spans:
        raise InputError(f"{text!r} is not a date and time. Write it as 2026-01-31 14:05:00.")
    dates = tuple(date for date, span in spans.items() if span == min(spans.values()))
    return Stamp(text, dates[0] % DAY, True, dates, zone)


def _utc_offset(zone: timezone | None) -> float:
    return zone.utcoffset(None).total_seconds() if zone else 0.0
