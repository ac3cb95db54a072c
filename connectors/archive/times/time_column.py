"""Parses a column of times in batches: dates as text or as numbers, and the changes to and from summer time.

A wall time is what the local clock shows, counted in seconds since 1970 as if it were UTC. Subtracting the offset from
UTC gives the true time. When summer time ends, one hour of wall times occurs twice. Python calls this a fold. A row in
that hour is first given the earlier time, and its fold shift is the seconds to add if it means the later one.
``RepeatedHours`` decides that from the order of the rows.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime, timedelta, tzinfo
from functools import lru_cache, partial

import numpy as np

from connectors.archive.layout import Layout, Window
from connectors.archive.sorting import Records
from connectors.archive.times.fixed_width import split_off_clock
from connectors.archive.times.zones import abbreviation_offset
from connectors.tables.cell_codes import BLANK, Floats
from connectors.timestamps import TimeError, match_date, moment, proven_order

DAY = 86_400  # seconds
EPOCH = datetime(1970, 1, 1)  # noqa: DTZ001
SERIAL_EPOCH = 25_569  # days from 1899-12-30, where spreadsheets start counting
MAX_REPEATED = 5_000_000  # values of one table in repeated hours, which are all kept in memory
_NUMERIC = re.compile(r"[0-9]{1,19}([.,][0-9]+)?|[0-9][.,][0-9]{8,}[eE]\+?[0-9]{1,2}")
_NO_TIME = (math.nan, math.nan)

Stamp = tuple[float, float]  # the wall time, and its offset from UTC (s) or NaN if the cell states none


def numeric_time(cell: str) -> Stamp | None:
    """The time that a number means, or None if it is no plausible time.

    It may be a spreadsheet's serial date from 1982 to 2091, which is local time. Or it may be seconds, milliseconds,
    microseconds or nanoseconds since 1970, from 1990 to 2099, which are UTC.
    """
    if not _NUMERIC.fullmatch(cell):
        return None
    number = float(cell.replace(",", "."))
    if 30_000 < number < 70_000:
        return round((number - SERIAL_EPOCH) * DAY), math.nan
    for per_second in (1, 1e3, 1e6, 1e9):
        seconds = number / per_second
        if 6.3e8 < seconds < 4.1e9:
            return round(seconds, 6), 0
    return None


def _stamp(parsed: datetime) -> Stamp:
    if (offset := parsed.utcoffset()) is None:
        return (parsed - EPOCH).total_seconds(), math.nan
    return (parsed.replace(tzinfo=None) - EPOCH).total_seconds(), offset.total_seconds()


@lru_cache(maxsize=4_096)
def _time_of_day(clock: str) -> Stamp | None:
    match = match_date(f"1970-01-01 {clock}")
    return _stamp(moment(match, True)) if match and not match["name"] else None


def _exists(match: re.Match[str], day_first: bool) -> bool:
    try:
        moment(match, day_first, lambda _: timedelta())
    except (ValueError, OverflowError):
        return False
    return True


class TimeColumn:
    """Parses successive batches of one time column.

    ``zone`` applies to times that state none. ``numeric`` says that the times are numbers. If ``day_first`` is None and
    a date is ambiguous, ``search`` is called to look through the file for a date that shows the order. Times before
    ``earliest`` are invalid. ``known_zones`` decide what abbreviations such as CST mean.

    An invalid date raises ``TimeError``. With ``skips_invalid``, its row gets no time instead, and ``invalid_rows``
    says why.
    """

    def __init__(
        self,
        zone: tzinfo,
        numeric: bool,
        day_first: bool | None,
        search: Callable[[], bool | None],
        earliest: float,
        known_zones: Sequence[tzinfo] = (),
        skips_invalid: bool = False,
    ) -> None:
        self._earliest = earliest
        self._skips_invalid = skips_invalid
        self._zone = zone
        self._numeric = numeric
        self._day_first = day_first
        self._search_day_order = search
        self._offset_of = partial(abbreviation_offset, known=known_zones or [zone])
        self._midnight = lru_cache(maxsize=4_096)(self._parse_any_format)
        self._previous = math.nan
        # How often the time rises and falls from row to row, outside repeated hours. This shows the table's order.
        self.forward = 0
        self.backward = 0
        self.invalid_rows: dict[int, str] = {}  # the problem, by row of the last batch
        self.local_days: set[float] = set()  # days since 1970 on which a time was read in ``zone``

    def read(self, cells: Sequence[str], offsets: Floats | None = None) -> tuple[Floats, Floats]:
        """Each row's time (s since 1970 in UTC, or NaN), and its fold shift (s, zero outside a repeated hour).

        ``offsets`` gives each row's seconds ahead of UTC, or NaN. It applies to cells that do not state their own.
        """
        self.invalid_rows = {}
        wall, offset = self._read_at_once(cells) or self._read_one_by_one(cells)
        for row in np.flatnonzero((wall < self._earliest) | (wall >= Window.until)).tolist():
            self._skip_or_raise(row, f"the year of {cells[row]!r} is out of range. Correct it")
            wall[row] = math.nan
        if offsets is not None:
            offset = np.where(np.isnan(offset), offsets, offset)
        times, fold_shift = self._localize(wall, offset)
        unambiguous = np.append(self._previous, times[(fold_shift == 0) & ~np.isnan(times)])
        self.forward += int((np.diff(unambiguous) > 0).sum())
        self.backward += int((np.diff(unambiguous) < 0).sum())
        self._previous = unambiguous[-1]
        return times, fold_shift

    def _read_at_once(self, cells: Sequence[str]) -> tuple[Floats, Floats] | None:
        """The fast path: wall times and offsets, or None unless all cells are valid and have one format."""
        if self._numeric or not (parts := split_off_clock(cells)):
            return None
        try:
            starts = np.array([self._parse(start.strip()) for start in parts.starts], float)
        except (ValueError, OverflowError):
            return None
        wall, offset = starts[parts.start_of_row].T
        return None if np.isnan(wall).any() else (wall + parts.seconds, offset)

    def _read_one_by_one(self, cells: Sequence[str]) -> tuple[Floats, Floats]:
        """Wall times and offsets. Long tables repeat a time for each tag, so a repeated cell is not parsed again."""
        stamps: list[Stamp] = []
        previous = None
        stamp = _NO_TIME
        for cell in cells:
            if cell != previous:
                try:
                    previous = cell
                    stamp = self._parse(cell.strip())
                except TimeError as error:
                    raise TimeError(len(stamps), str(error)) from None
                except (ValueError, OverflowError):
                    self._handle_invalid_date(len(stamps), cell)
                    previous = None
                    stamp = _NO_TIME
            stamps.append(stamp)
        wall, offset = np.array(stamps, float).T
        return wall, offset

    def _handle_invalid_date(self, row: int, cell: str) -> None:
        """A date that is valid with day and month exchanged is never skipped, because all dates may be misread."""
        match = match_date(cell)
        if match and len(match["a"]) < 4 and match["b"].isdigit() and _exists(match, not self._day_first):
            raise TimeError(row, f"{cell!r} is no valid date and time. Correct it, or day_first under [archive]")
        self._skip_or_raise(row, f"{cell!r} is no valid date and time. Correct it")

    def _skip_or_raise(self, row: int, problem: str) -> None:
        if not self._skips_invalid:
            raise TimeError(row, problem)
        self.invalid_rows[row] = problem

    def _parse(self, cell: str) -> Stamp:
        """Parse one cell. ISO 8601 is tried first, then a cached date and a cached time of day, then any format."""
        if self._numeric:
            return numeric_time(cell) or _NO_TIME
        if cell[4:5] == "-" and cell[13:14] == ":":
            try:
                return _stamp(datetime.fromisoformat(cell))
            except ValueError:
                pass
        date, _, clock = cell.partition(" ")
        if 0 < len(clock) < 40 and len(date) < 12:
            midnight = self._midnight(date)
            time_of_day = _time_of_day(clock) if midnight else None
            if midnight and time_of_day:
                return midnight[0] + time_of_day[0], time_of_day[1]
        return self._parse_any_format(cell) or _NO_TIME

    def _parse_any_format(self, cell: str) -> Stamp | None:
        if not (match := match_date(cell)):
            return None
        # The groups a and b are the date's first two parts. Their order is open unless a is a year or b a month's name.
        if self._day_first is None and len(match["a"]) < 4 and match["b"].isdigit():
            self._day_first = proven_order(match)
            if self._day_first is None:
                self._day_first = self._search_day_order()
            if self._day_first is None:
                advice = "Set day_first under [archive] to true or false"
                raise TimeError(0, f"{cell!r} may have the day or the month first. {advice}")
        return _stamp(moment(match, bool(self._day_first), self._offset_of))

    def _localize(self, wall: Floats, offset: Floats) -> tuple[Floats, Floats]:
        """Times in UTC and fold shifts. Where ``offset`` is NaN, it is filled in from the column's zone.

        The zone is looked up once a day, and row by row only on days when the clocks change.
        """
        local = np.flatnonzero(np.isnan(offset) & ~np.isnan(wall))
        days, day_of = np.unique(wall[local] // DAY, return_inverse=True)
        self.local_days.update(days.tolist())
        at_day_start = np.array([self._offset(day * DAY, 0) for day in days])
        at_day_end = np.array([self._offset(day * DAY + DAY, 1) for day in days])
        offset[local] = at_day_start[day_of]
        fold_shift = np.zeros(len(wall))
        for row in local[(at_day_start != at_day_end)[day_of]]:
            offset[row] = self._offset(wall[row], 0)
            fold_shift[row] = offset[row] - self._offset(wall[row], 1)
            if fold_shift[row] < 0:
                shown = EPOCH + timedelta(seconds=wall[row])
                advice = (
                    "If the file ignores summer time, set timezone under [archive] to UTC or a fixed zone (Etc/GMT-1)"
                )
                raise TimeError(int(row), f"{shown} does not exist in {self._zone}: the clocks went forward. {advice}")
        return wall - offset, fold_shift

    def _offset(self, wall: float, fold: int) -> float:
        """The zone's offset from UTC (s) at a wall time. ``fold`` is 0 for its first occurrence, 1 for its second."""
        local = (EPOCH + timedelta(seconds=wall)).replace(tzinfo=self._zone, fold=fold)
        return (local.utcoffset() or timedelta()).total_seconds()


def parse_times(cells: Sequence[str], zone: tzinfo, day_first: bool | None) -> Floats:
    """A whole column as seconds since 1970 in UTC, with NaN where a cell holds no date.

    In the hour that repeats when summer time ends, the cells must be in order of time.
    """

    def search() -> bool | None:
        orders = (proven_order(match) for match in map(match_date, cells) if match)
        return next((order for order in orders if order is not None), None)

    times, fold_shift = TimeColumn(zone, False, day_first, search, Layout.earliest).read(cells)
    for row in np.flatnonzero(fold_shift[1:]) + 1:
        clock_went_back = times[row] <= times[row - 1] <= times[row] + fold_shift[row]
        if clock_went_back:
            times[row] += fold_shift[row]
    return times


class RepeatedHours:
    """Keeps the records of hours that occur twice, until the table's order shows which pass each belongs to."""

    def __init__(self, column: TimeColumn) -> None:
        self._column = column
        self._parts: list[tuple[Records, Floats, Floats]] = []
        self.size = 0  # records that are waiting
        self.guesses = 0  # readings whose pass the order did not show

    def add(self, waiting: Records, fold_shift: Floats, lines: Floats) -> None:
        self._parts.append((waiting, fold_shift, lines))
        self.size += len(waiting)

    def resolved(self) -> Iterator[Records]:
        """The waiting records with their final times, one year's repeated hour at a time."""
        if not self._parts:
            return
        waiting, fold_shift, lines = (np.concatenate(part) for part in zip(*self._parts, strict=True))
        newest_first = self._column.backward > self._column.forward
        order = np.argsort(-lines if newest_first else lines, kind="stable")
        waiting = waiting[order]
        fold_shift = fold_shift[order]
        years = waiting["time"].astype("i8").astype("datetime64[s]").astype("datetime64[Y]")
        for year in np.unique(years):
            hour = waiting[years == year]
            hour["time"] += fold_shift[years == year] * self._is_second_pass(hour)
            yield hour

    def _is_second_pass(self, hour: Records) -> Records:
        """For each record of one repeated hour, 1 if it belongs to the second pass, or else 0.

        The second pass starts where the time steps back: once in the whole table if that is sorted by time, or else
        once in each signal. Failing that, the first record of each time is guessed to belong to the first pass.
        """
        steps_back = np.diff(hour["time"], prepend=-np.inf) < 0
        if steps_back.sum() == 1 and not (self._column.forward and self._column.backward):
            return np.cumsum(steps_back)
        second = np.zeros(len(hour), bool)
        for signal in np.unique(hour["signal"]):
            of_signal = hour["signal"] == signal
            times = hour["time"][of_signal]
            steps = np.diff(times, prepend=-np.inf)
            steps_back = steps < 0 if (steps < 0).any() else steps == 0
            if steps_back.sum() == 1:
                second[of_signal] = np.cumsum(steps_back)
                continue
            _, first_occurrences = np.unique(times, return_index=True)
            second[of_signal] = ~np.isin(np.arange(len(times)), first_occurrences)
            self.guesses += int((hour["quality"][of_signal] != BLANK).sum())
        return second
