"""Resamples a user's records to whole days of quarter hours with NaN in their gaps, and reads rain records."""

from __future__ import annotations

from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
import pandas as pd

from connectors.errors import InputError
from twin.basics.arrays import Floats
from twin.basics.durations import DAY, HOUR, SLOT
from twin.basics.slots import SLOTS_PER_DAY
from twin.studies.influent.columns import Readings, Timing, read_column

MAX_DAYS = 200 * 366  # a longer record is taken to contain a wrong date
MAX_YEARLY_RAIN = 4_000.0  # mm; a wetter record with no stated unit is taken not to be in mm. An assumption.
TENTH = 0.1  # mm. Records in this unit write a trace as -1, as KNMI's do


@dataclass(frozen=True)
class Record:
    """A series that starts at midnight, standard time. Coarser readings are spread evenly over their quarter hours."""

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
        days = pd.to_datetime(self.times[:: SLOTS_PER_DAY // 24], unit="s", utc=True)
        offsets = (days.tz_convert(self.timezone).tz_localize(None) - days.tz_localize(None)).total_seconds()
        return self.times + SLOT / 2 + np.repeat(offsets.to_numpy(), SLOTS_PER_DAY // 24)

    @property
    def days(self) -> Floats:
        """[days, quarter hours]"""
        return self.values.reshape(-1, SLOTS_PER_DAY)

    @property
    def noons(self) -> Floats:
        return self.clock[SLOTS_PER_DAY // 2 :: SLOTS_PER_DAY]

    @property
    def known_days(self) -> float:
        return float(np.isfinite(self.values).sum() / SLOTS_PER_DAY)

    def during(self, other: Record) -> Record:
        """This record, cut or padded with NaN to the time span of ``other``."""
        places = np.arange(len(other.values)) + round((other.start - self.start) / SLOT)
        inside = (places >= 0) & (places < len(self.values))
        return replace(self, start=other.start, values=np.where(inside, self.values[places * inside], np.nan))


def usual_step(readings: Readings) -> float:
    if np.isfinite(readings.values).sum() < 3:
        raise InputError(f"{readings.label}: has fewer than three usable values. Check the column and its unit.")
    return float(np.median(np.diff(readings.times)))


def _daily_intervals(times: Floats, offset: float) -> tuple[Floats, Floats]:
    """The start and end of the day that each reading covers. A repeated day gets an empty interval.

    ``offset`` is that of standard time from UTC (s). Two hours are added so that a midnight in summer time stays
    in its own day.
    """
    starts = (times + offset + 2 * HOUR) // DAY * DAY - offset
    ends = starts + DAY * (np.diff(starts, prepend=-np.inf) > 0)
    starts = np.maximum(starts, np.append(-np.inf, np.maximum.accumulate(ends)[:-1]))
    return starts, np.maximum(ends, starts)


def _intervals(times: Floats, step: float, stamps: str) -> tuple[Floats, Floats]:
    """The start and end of the interval that each reading covers. Beside a gap it covers one usual ``step``."""
    lengths = np.where(np.diff(times) > 1.5 * step, step, np.diff(times))
    if stamps == "start":
        return times, times + np.append(lengths, step)
    return times - np.append(step, lengths), times


def in_quarters(readings: Readings, timing: Timing, amounts: bool = False) -> Record:
    """Resamples readings to quarter hours.

    ``amounts``, such as rain depths, are summed, and need a quarter hour to be fully covered. Other values are
    averaged, and need half of it.
    """
    step = usual_step(readings)
    latest = datetime.fromtimestamp(max(readings.times[-1], 0), timing.zone)
    offset = (latest.utcoffset() - latest.dst()).total_seconds()  # type: ignore[operator]
    if step > 0.8 * DAY:
        step = DAY
        starts, ends = _daily_intervals(readings.times, offset)
    else:
        starts, ends = _intervals(readings.times, step, timing.stamps)
    known = np.isfinite(readings.values) & (ends > starts)
    starts = starts[known]
    ends = ends[known]
    values = readings.values[known]
    start = (starts[0] + offset) // DAY * DAY - offset
    days = np.ceil((ends[-1] - start) / DAY)
    if days > MAX_DAYS:
        raise InputError(f"{readings.label}: spans over 200 years. Look for a wrong date in it.")
    edges = start + SLOT * np.arange(days * SLOTS_PER_DAY + 1)

    def distributed(parts: Floats) -> Floats:
        """Distributes each interval's amount over the quarter hours, by interpolating the cumulative sum."""
        sums = np.append(0.0, np.cumsum(parts))
        times = np.column_stack([starts, ends]).ravel()
        cumulative = np.column_stack([sums[:-1], sums[1:]]).ravel()
        return np.diff(np.interp(edges, times, cumulative))

    covered = distributed(ends - starts)
    if amounts:
        quarters = np.where(covered > 0.99 * SLOT, distributed(values).round(9), np.nan)
    else:
        enough = covered >= min(step, SLOT) / 2
        quarters = np.where(enough, distributed(values * (ends - starts)) / np.maximum(covered, 1e-9), np.nan)
    if not np.isfinite(quarters).any():
        raise InputError(f"{readings.label}: no quarter hour of it is complete. Check its times.")
    return Record(readings.label, start, quarters, step, timing.timezone, readings.notes)


def read_rain(source: str, timing: Timing) -> Record:
    """Reads rain depths or intensities as mm in each quarter hour. A missing row is a gap, and never dry weather."""
    readings = read_column(source, "rain", ("mm", "mm/h"), timing)
    label = readings.label
    step = usual_step(readings)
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
    notes = list(readings.notes)
    if impossible.any():
        notes.append(f"{label}: {impossible.sum():,} values cannot be rain, and are left out.")
    record = in_quarters(replace(readings, values=depths, notes=notes), timing, amounts=True)
    yearly = np.nanmean(record.values) * SLOTS_PER_DAY * 365
    if readings.unit_assumed and record.known_days > 60 and yearly > MAX_YEARLY_RAIN:
        advice = "Name its unit, as in FILE:COLUMN:0.1mm or FILE:COLUMN:mm/h, or confirm it with FILE:COLUMN:mm"
        raise InputError(f"{label}: read as mm, it has {yearly:,.0f} mm a year. {advice}.")
    return record
