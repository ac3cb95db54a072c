"""The time cells of an archive, a batch at a time: spellings, numbers for times, and both clock changes."""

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

DAY = 86_400
EPOCH = datetime(1970, 1, 1)  # noqa: DTZ001
SERIAL_EPOCH = 25_569  # days from 1899-12-30, where spreadsheets start counting
MAX_REPEATED = 5_000_000  # cells of one table in hours that autumn repeats
_NUMERIC = re.compile(r"[0-9]{1,19}([.,][0-9]+)?|[0-9][.,][0-9]{8,}[eE]\+?[0-9]{1,2}")
_NO_TIME = (math.nan, math.nan)

Stamp = tuple[float, float]  # seconds on the wall clock, and its offset from UTC or NaN


def numeric_time(cell: str) -> Stamp | None:
    """A spreadsheet's serial date from 1982 to 2091, or seconds to nanoseconds since 1970 from 1990 to 2099."""
    if not _NUMERIC.fullmatch(cell):
        return None
    number = float(cell.replace(",", "."))
    if 30_000 < number < 70_000:
        return round((number - SERIAL_EPOCH) * DAY), math.nan
    return next(((round(number / s, 6), 0) for s in (1, 1e3, 1e6, 1e9) if 6.3e8 < number / s < 4.1e9), None)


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
    """``search`` looks through the file for a date that shows whether the day comes first.

    ``known_zones`` settle abbreviations such as CST. With ``skips_slips``, a date that does not exist or is out of
    range is no error: its row has no time, and ``slips`` says why.
    """

    def __init__(
        self,
        zone: tzinfo,
        numeric: bool,
        day_first: bool | None,
        search: Callable[[], bool | None],
        earliest: float,
        known_zones: Sequence[tzinfo] = (),
        skips_slips: bool = False,
    ) -> None:
        self._earliest, self._skips_slips = earliest, skips_slips
        self._zone, self._numeric, self._day_first, self._search = zone, numeric, day_first, search
        self._offset_of = partial(abbreviation_offset, known=known_zones or [zone])
        self._midnight = lru_cache(maxsize=4_096)(self._spelled)
        self._previous = math.nan
        self.forward = self.backward = 0  # steps from row to row, outside repeated hours
        self.slips: dict[int, str] = {}  # by row of the last batch
        self.local_days: set[float] = set()  # since 1970, of the times that were read in ``zone``

    def read(self, cells: Sequence[str], offsets: Floats | None = None) -> tuple[Floats, Floats]:
        """Each row's time, NaN where it has none, and in a repeated hour how much later its second pass is.

        ``offsets`` are seconds ahead of UTC, or NaN, for cells that do not state their own.
        """
        self.slips = {}
        wall, offset = self._read_at_once(cells) or self._read_one_by_one(cells)
        for row in np.flatnonzero((wall < self._earliest) | (wall >= Window.until)).tolist():
            self._slip(row, f"the year of {cells[row]!r} is out of range. Correct it")
            wall[row] = math.nan
        if offsets is not None:
            offset = np.where(np.isnan(offset), offsets, offset)
        times, later = self._localize(wall, offset)
        clear = np.append(self._previous, times[(later == 0) & ~np.isnan(times)])
        self.forward += int((np.diff(clear) > 0).sum())
        self.backward += int((np.diff(clear) < 0).sum())
        self._previous = clear[-1]
        return times, later

    def _read_at_once(self, cells: Sequence[str]) -> tuple[Floats, Floats] | None:
        """The wall clock and its offset, if all cells have one layout and are valid."""
        if self._numeric or not (parts := split_off_clock(cells)):
            return None
        try:
            starts = np.array([self._parse(start.strip()) for start in parts.starts], float)
        except (ValueError, OverflowError):
            return None
        wall, offset = starts[parts.start_of_row].T
        return None if np.isnan(wall).any() else (wall + parts.seconds, offset)

    def _read_one_by_one(self, cells: Sequence[str]) -> tuple[Floats, Floats]:
        stamps: list[Stamp] = []
        previous, stamp = None, _NO_TIME
        for cell in cells:
            if cell != previous:
                try:
                    previous, stamp = cell, self._parse(cell.strip())
                except TimeError as error:
                    raise TimeError(len(stamps), str(error)) from None
                except (ValueError, OverflowError):
                    self._invalid(len(stamps), cell)
                    previous, stamp = None, _NO_TIME
            stamps.append(stamp)
        wall, offset = np.array(stamps, float).T
        return wall, offset

    def _invalid(self, row: int, cell: str) -> None:
        """A date that exists with day and month exchanged is no slip, for then all dates may be misread."""
        match = match_date(cell)
        if match and len(match["a"]) < 4 and match["b"].isdigit() and _exists(match, not self._day_first):
            raise TimeError(row, f"{cell!r} is no valid date and time. Correct it, or day_first under [archive]")
        self._slip(row, f"{cell!r} is no valid date and time. Correct it")

    def _slip(self, row: int, problem: str) -> None:
        if not self._skips_slips:
            raise TimeError(row, problem)
        self.slips[row] = problem

    def _parse(self, cell: str) -> Stamp:
        if self._numeric:
            return numeric_time(cell) or _NO_TIME
        if cell[4:5] == "-" and cell[13:14] == ":":
            try:
                return _stamp(datetime.fromisoformat(cell))
            except ValueError:
                pass
        date, _, clock = cell.partition(" ")
        if 0 < len(clock) < 40 and len(date) < 12 and (day := self._midnight(date)) and (rest := _time_of_day(clock)):
            return day[0] + rest[0], rest[1]
        return self._spelled(cell) or _NO_TIME

    def _spelled(self, cell: str) -> Stamp | None:
        if not (match := match_date(cell)):
            return None
        if self._day_first is None and len(match["a"]) < 4 and match["b"].isdigit():
            self._day_first = proven_order(match)
            if self._day_first is None:
                self._day_first = self._search()
            if self._day_first is None:
                mend = "Set day_first under [archive] to true or false"
                raise TimeError(0, f"{cell!r} may have the day or the month first. {mend}")
        return _stamp(moment(match, bool(self._day_first), self._offset_of))

    def _localize(self, wall: Floats, offset: Floats) -> tuple[Floats, Floats]:
        local = np.flatnonzero(np.isnan(offset) & ~np.isnan(wall))
        days, day_of = np.unique(wall[local] // DAY, return_inverse=True)
        self.local_days.update(days.tolist())
        starts = np.array([self._offset(day * DAY, 0) for day in days])
        ends = np.array([self._offset(day * DAY + DAY, 1) for day in days])
        offset[local] = starts[day_of]
        later = np.zeros(len(wall))
        for row in local[(starts != ends)[day_of]]:
            offset[row] = self._offset(wall[row], 0)
            later[row] = offset[row] - self._offset(wall[row], 1)
            if later[row] < 0:
                shown = EPOCH + timedelta(seconds=wall[row])
                mend = (
                    "If the file ignores summer time, set timezone under [archive] to UTC or a fixed zone (Etc/GMT-1)"
                )
                raise TimeError(int(row), f"{shown} does not exist in {self._zone}: the clocks went forward. {mend}")
        return wall - offset, later

    def _offset(self, wall: float, fold: int) -> float:
        local = (EPOCH + timedelta(seconds=wall)).replace(tzinfo=self._zone, fold=fold)
        return (local.utcoffset() or timedelta()).total_seconds()


def parse_times(cells: Sequence[str], zone: tzinfo, day_first: bool | None) -> Floats:
    """A whole column, NaN where it has no date. In the hour that autumn repeats, it must be in order of time."""

    def search() -> bool | None:
        orders = (proven_order(match) for match in map(match_date, cells) if match)
        return next((order for order in orders if order is not None), None)

    times, later = TimeColumn(zone, False, day_first, search, Layout.earliest).read(cells)
    for row in np.flatnonzero(later[1:]) + 1:
        times[row] += later[row] * (times[row] <= times[row - 1] <= times[row] + later[row])
    return times


class RepeatedHours:
    """Keeps the records of the hours that autumn repeats until the table's order can tell the two passes apart."""

    def __init__(self, column: TimeColumn) -> None:
        self._column = column
        self._parts: list[tuple[Records, Floats, Floats]] = []
        self.size = self.guesses = 0

    def add(self, waiting: Records, later: Floats, lines: Floats) -> None:
        self._parts.append((waiting, later, lines))
        self.size += len(waiting)

    def resolved(self) -> Iterator[Records]:
        if not self._parts:
            return
        waiting, later, lines = (np.concatenate(part) for part in zip(*self._parts, strict=True))
        order = np.argsort(-lines if self._column.backward > self._column.forward else lines, kind="stable")
        waiting, later = waiting[order], later[order]
        years = waiting["time"].astype("i8").astype("datetime64[s]").astype("datetime64[Y]")
        for year in np.unique(years):
            hour = waiting[years == year]
            hour["time"] += later[years == year] * self._second_pass(hour)
            yield hour

    def _second_pass(self, hour: Records) -> Records:
        """The clock steps back once: in the whole table if that is in order of time, or else in each signal."""
        steps_back = np.diff(hour["time"], prepend=-np.inf) < 0
        if steps_back.sum() == 1 and not (self._column.forward and self._column.backward):
            return np.cumsum(steps_back)
        second = np.zeros(len(hour), bool)
        for signal in np.unique(hour["signal"]):
            own = hour["signal"] == signal
            times = hour["time"][own]
            steps = np.diff(times, prepend=-np.inf)
            steps_back = steps < 0 if (steps < 0).any() else steps == 0
            if steps_back.sum() == 1:
                second[own] = np.cumsum(steps_back)
                continue
            second[own] = ~np.isin(np.arange(len(times)), np.unique(times, return_index=True)[1])
            self.guesses += int((hour["quality"][own] != BLANK).sum())
        return second
