"""Users' records of rain and other quantities, as whole days of quarter hours with NaN in their gaps."""

from __future__ import annotations

from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
import pandas as pd

from connectors.errors import InputError
from twin.basics.arrays import Floats
from twin.basics.durations import DAY, HOUR, SLOT
from twin.studies.influent.columns import Readings, Timing, read_column

STEPS_A_DAY = 96
LONGEST = 200 * 366  # days
WETTEST_YEAR = 4_000.0  # mm, above which an assumed unit is doubted
TENTH = 0.1  # mm. Records in this unit write a trace as -1, as KNMI's do


@dataclass(frozen=True)
class Record:
    """It starts at a midnight of standard time. Coarser readings are spread evenly over their quarter hours."""

    label: str
    start: float  # seconds since 1970 in UTC
    values: Floats  # mm in each quarter hour for rain, and means for all else
    step: float  # seconds between the readings that it was made from; a day at most
    timezone: str
    notes: list[str]  # what was left out

    @property
    def times(self) -> Floats:
        """When each quarter hour starts."""
        return self.start + SLOT * np.arange(len(self.values))

    @property
    def clock(self) -> Floats:
        """The middle of each quarter hour on the wall clock."""
        days = pd.to_datetime(self.times[:: STEPS_A_DAY // 24], unit="s", utc=True)
        offsets = (days.tz_convert(self.timezone).tz_localize(None) - days.tz_localize(None)).total_seconds()
        return self.times + SLOT / 2 + np.repeat(offsets.to_numpy(), STEPS_A_DAY // 24)

    @property
    def days(self) -> Floats:
        """[days, quarter hours]"""
        return self.values.reshape(-1, STEPS_A_DAY)

    @property
    def noons(self) -> Floats:
        return self.clock[STEPS_A_DAY // 2 :: STEPS_A_DAY]

    @property
    def known_days(self) -> float:
        return float(np.isfinite(self.values).sum() / STEPS_A_DAY)

    def during(self, other: Record) -> Record:
        """Cut or padded to the other's time."""
        places = np.arange(len(other.values)) + round((other.start - self.start) / SLOT)
        inside = (places >= 0) & (places < len(self.values))
        return replace(self, start=other.start, values=np.where(inside, self.values[places * inside], np.nan))


def usual_step(readings: Readings) -> float:
    if np.isfinite(readings.values).sum() < 3:
        raise InputError(f"{readings.label}: has fewer than three usable values. Check the column and its unit.")
    return float(np.median(np.diff(readings.times)))


def in_quarters(readings: Readings, timing: Timing, amounts: bool = False) -> Record:
    """``amounts`` add up over time, and need the whole of a quarter hour. Other values need half of it."""
    times, step = readings.times, usual_step(readings)
    latest = datetime.fromtimestamp(max(times[-1], 0), timing.zone)
    offset = (latest.utcoffset() - latest.dst()).total_seconds()  # type: ignore[operator]
    if step > 0.8 * DAY:
        step, starts = DAY, (times + offset + 2 * HOUR) // DAY * DAY - offset
        ends = starts + DAY * (np.diff(starts, prepend=-np.inf) > 0)
        starts = np.maximum(starts, np.append(-np.inf, np.maximum.accumulate(ends)[:-1]))
        ends = np.maximum(ends, starts)
    else:
        gaps = np.where(np.diff(times) > 1.5 * step, step, np.diff(times))
        forward = timing.stamps == "start"
        starts, ends = (times, times + np.append(gaps, step)) if forward else (times - np.append(step, gaps), times)
    known = np.isfinite(readings.values) & (ends > starts)
    starts, ends, values = starts[known], ends[known], readings.values[known]
    start = (starts[0] + offset) // DAY * DAY - offset
    if (days := np.ceil((ends[-1] - start) / DAY)) > LONGEST:
        raise InputError(f"{readings.label}: spans over 200 years. Look for a wrong date in it.")
    edges = start + SLOT * np.arange(days * STEPS_A_DAY + 1)

    def shared_out(parts: Floats) -> Floats:
        sums = np.append(0.0, np.cumsum(parts))
        corners = np.column_stack([starts, ends]).ravel(), np.column_stack([sums[:-1], sums[1:]]).ravel()
        return np.diff(np.interp(edges, *corners))

    covered = shared_out(ends - starts)
    if amounts:
        quarters = np.where(covered > 0.99 * SLOT, shared_out(values).round(9), np.nan)
    else:
        enough = covered >= min(step, SLOT) / 2
        quarters = np.where(enough, shared_out(values * (ends - starts)) / np.maximum(covered, 1e-9), np.nan)
    if not np.isfinite(quarters).any():
        raise InputError(f"{readings.label}: no quarter hour of it is complete. Check its times.")
    return Record(readings.label, start, quarters, step, timing.timezone, readings.notes)


def read_rain(source: str, timing: Timing) -> Record:
    """Depths or rates. A row that is absent is a gap, never dry weather."""
    readings = read_column(source, "rain", ("mm", "mm/h"), timing)
    label, step = readings.label, usual_step(readings)
    if step > 1.5 * DAY:
        raise InputError(f"{label}: has a value every {step / DAY:.0f} days. Rain needs one a day or more, zeros too.")
    depths = readings.values * (step / HOUR if readings.unit == "mm/h" else 1)
    if np.isclose(readings.scale, TENTH):
        depths[np.isclose(depths, -TENTH)] = 0.0
    changes = np.diff(depths[depths >= 0])
    if (changes > 0).sum() > 10 * (changes < 0).sum() + 2:
        raise InputError(f"{label}: looks like a running total. Give the depth of each interval instead.")
    impossible = (depths < 0) | (depths > 300 * (step / HOUR) ** 0.4)  # near the world's records
    depths[impossible] = np.nan
    if not (depths == 0).any():
        raise InputError(f"{label}: is never zero. Check the column; a record of rain must list dry intervals too.")
    notes = [f"{label}: {impossible.sum():,} values cannot be rain, and are left out."] * bool(impossible.any())
    record = in_quarters(replace(readings, values=depths, notes=readings.notes + notes), timing, amounts=True)
    yearly = np.nanmean(record.values) * STEPS_A_DAY * 365
    if readings.unit_assumed and record.known_days > 60 and yearly > WETTEST_YEAR:
        mend = "Name its unit, as in FILE:COLUMN:0.1mm or FILE:COLUMN:mm/h, or confirm it with FILE:COLUMN:mm"
        raise InputError(f"{label}: read as mm, it has {yearly:,.0f} mm a year. {mend}.")
    return record
