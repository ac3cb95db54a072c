"""The record of one permit: a table of the last two days by 15-minute slot, and a table with a row for each past day.

Values are in the permit's unit, mg/L or kg/d. NaN means that a value is not known.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from twin.basics.arrays import Flags, Floats
from twin.basics.durations import DAY, SLOT
from twin.basics.slots import SLOTS_PER_DAY
from twin.processes.contract import SavedArray
from twin.processes.permits.days import day_at, midnight, slots_between, slots_in
from twin.processes.permits.section import LONGEST_BY_SLOT, Permit

Indices = NDArray[np.intp]

# The columns of both tables.
VALUE = 0  # the mean concentration or load
ERROR_SD = 1  # the standard deviation of its systematic error; zero where a probe measured it
WEIGHT = 2  # the weight of a slot in a mean: the flow in m3/d, or 1
TEMPERATURE = 3  # °C
# The further columns of the table of days.
COVERAGE = 4  # the fraction of the day that was recorded
SAMPLES = 5  # the first of the day's composite samples, which fill the remaining columns

# A period is assessed if at least this fraction of it was recorded. An assumption.
MIN_COVERAGE = 0.75
_SLOTS_KEPT = int(LONGEST_BY_SLOT / SLOT)
# The most composite samples that are kept for one window, which limits the size of the checkpoint.
_MAX_SAMPLES = 400
# The smallest weight (m3/d), so that a period without discharge still has a flow-weighted mean.
_MIN_FLOW = 1e-6
# The fractional parts of its multiples are evenly spread, and so shift the sampling time from one day to the next.
_GOLDEN_RATIO = 0.618034


@dataclass
class PermitMemory:
    """The saved state of one permit."""

    meaning: str = ""  # the settings with which the tables were built; they are rebuilt if these change
    end: float = 0.0  # when the last slot ended
    slots: SavedArray = field(default_factory=lambda: np.empty((0, 0)))
    days: SavedArray = field(default_factory=lambda: np.empty((0, 0)))  # the last row is yesterday
    believed_probability: float | None = None  # the probability of compliance when all its signals were last valid
    late_exceedance: tuple[float, float] | None = None  # when it happened, and when late readings revealed it


@dataclass(frozen=True)
class EffluentHistory:
    """The effluent in each slot up to the slot ``last``, in mg/L, m3/d and °C."""

    last: int
    values: Floats
    spreads: Floats  # the standard deviation of a systematic error
    flows: Floats
    temperatures: Floats
    measured: Flags  # false where the value is a model estimate or is unknown

    @property
    def first(self) -> int:
        return self.last + 1 - len(self.values)


def values_and_weights(permit: Permit, concentration: Floats, flow: Floats) -> tuple[Floats, Floats]:
    """Values in the permit's unit from mg/L and m3/d, and the weight of each in a mean."""
    values = concentration * np.maximum(flow, 0) / 1_000 if permit.unit == "kg/d" else concentration
    weights = np.maximum(flow, _MIN_FLOW) if permit.weighting == "flow" else np.ones(values.shape)
    return values, weights


def run_sums(rows: Floats, starts: slice | Indices, ends: slice | Indices) -> Floats:
    """The sums of the rows from each start up to its end."""
    running = np.zeros((len(rows) + 1, *rows.shape[1:]))
    np.cumsum(rows, axis=0, out=running[1:])
    return np.asarray(running[ends] - running[starts])


class Ledger:
    """Keeps the two tables of a ``PermitMemory`` up to date."""

    def __init__(self, permit: Permit, zone: ZoneInfo, memory: PermitMemory) -> None:
        self.permit = permit
        self.zone = zone
        self.memory = memory
        self.composite = round((permit.composite or DAY) / SLOT)  # slots in one composite sample
        max_samples_a_day = _MAX_SAMPLES // max(permit.window_days, 1)
        self.samples_a_day = max(min(SLOTS_PER_DAY // self.composite, max_samples_a_day), 1)
        self._width = SAMPLES + self.samples_a_day
        slots_suffice = permit.statistic in ("maximum", "mean") and permit.window_days * DAY <= LONGEST_BY_SLOT
        self.keeps_days = isinstance(permit.window, str) or not slots_suffice
        # Beyond the window, up to 90 days or 1,200 numbers are kept for fitting the model that fills gaps.
        days_for_fitting = min(90, 1_200 // self._width)
        self._days_kept = max(permit.window_days + 1, days_for_fitting) if self.keeps_days else 0
        self._reset_if_settings_changed()
        self._followed = np.empty((0, TEMPERATURE + 1))  # the rows that ``follow`` last received
        self._followed_first = 0  # the slot of the first of them

    def _reset_if_settings_changed(self) -> None:
        permit = self.permit
        memory = self.memory
        source = (permit.of, sorted(permit.signals), permit.unit, permit.weighting or "time")
        meaning = repr((*source, self.composite, self.samples_a_day, self.keeps_days, str(self.zone)))
        if memory.meaning != meaning:
            memory.meaning = meaning
            memory.end = 0.0
            memory.slots = np.full((_SLOTS_KEPT, TEMPERATURE + 1), np.nan)
            memory.days = np.empty((0, self._width))
            memory.late_exceedance = None

    def inherit(self, ledgers: list[PermitMemory]) -> None:
        """If this ledger is empty, copy one that an earlier release kept with the same settings, time zone aside."""
        memory = self.memory
        for ledger in ledgers:
            same_settings = ledger.meaning.rpartition(",")[0] == memory.meaning.rpartition(",")[0]
            if not memory.end and same_settings:
                memory.end = ledger.end
                memory.slots = ledger.slots.copy()
                memory.days = ledger.days.copy()

    def follow(self, past: EffluentHistory) -> bool:
        """Overwrite the tables with ``past``, keeping what is older. Returns whether a past day changed."""
        columns = (past.values, past.spreads, past.flows, past.temperatures)
        rows = self._rows(*columns)
        self.add(past.last * SLOT, *(float(column[-1]) for column in columns))
        recent = rows[-_SLOTS_KEPT:]
        self.memory.slots[_SLOTS_KEPT - len(recent) :] = recent
        days = self._changed_days(rows, past.first) if self.keeps_days else []
        self._followed = rows
        self._followed_first = past.first
        for day in days:
            self._recompute_day(day, rows, past.first)
        return bool(days)

    def _changed_days(self, rows: Floats, first: int) -> list[int]:
        """The past days in which a slot has changed since the last ``follow``. ``rows`` begin at slot ``first``."""
        before = np.full(rows.shape, np.nan)
        index = np.arange(len(rows)) + first - self._followed_first
        within = (index >= 0) & (index < len(self._followed))
        before[within] = self._followed[index[within]]
        same = ((rows == before) | (np.isnan(rows) & np.isnan(before))).all(axis=1) & within
        starts = (first - 1 + np.flatnonzero(~same)) * SLOT
        if not len(starts):
            return []
        days = range(max(day_at(starts[0], self.zone), self.today - self._days_kept), self.today)
        edges = np.searchsorted(starts, [midnight(day, self.zone) for day in (*days, self.today)])
        return [day for day, count in zip(days, np.diff(edges), strict=True) if count]

    def _recompute_day(self, day: int, rows: Floats, first: int) -> None:
        """If ``rows`` begin in the middle of the day, its earlier summary is kept where that covers more of it."""
        start = round(midnight(day, self.zone) / SLOT) + 1 - first
        index = start + np.arange(slots_in(day, self.zone))
        row = self.summary(day, np.where(index[:, None] >= 0, rows[np.maximum(index, 0)], np.nan))
        age = self.today - day
        if age > len(self.memory.days):
            self.memory.days = self.past_days(age)
        if start >= 0 or row[COVERAGE] >= self.memory.days[-age, COVERAGE]:
            self.memory.days[-age] = row

    def _rows(self, means: Floats, spreads: Floats, flows: Floats, temperatures: Floats) -> Floats:
        values, weights = values_and_weights(self.permit, np.maximum(means, 0), flows)
        errors, _ = values_and_weights(self.permit, spreads, flows)
        rows = np.column_stack([values, errors, weights, temperatures])
        incomplete = ~np.isfinite(rows[:, :TEMPERATURE].sum(axis=1))
        rows[incomplete, :TEMPERATURE] = np.nan
        return rows

    @property
    def today(self) -> int:
        """The day of the next slot."""
        return day_at(self.memory.end, self.zone)

    def slots_today(self) -> Floats:
        return self.latest(slots_between(midnight(self.today, self.zone), self.memory.end))

    def latest(self, count: int) -> Floats:
        return self.memory.slots[_SLOTS_KEPT - count :]

    def past_days(self, count: int) -> Floats:
        """The rows of the last ``count`` days up to yesterday. Days before the record began are blank."""
        held = self.memory.days[max(len(self.memory.days) - count, 0) :]
        return np.vstack([self._blank_days(count - len(held)), held])

    def add(self, end: float, mean: float, spread: float, flow: float, temperature: float) -> None:
        """Append the slot that ends at ``end``, in mg/L, m3/d and °C. A slot that is not new is ignored."""
        if slots_between(self.memory.end, end) < 1:
            return
        (slot,) = self._rows(*np.array([[mean], [spread], [flow], [temperature]]))
        next_midnight = midnight(self.today + 1, self.zone)
        if self.memory.end and next_midnight < end:  # a gap runs past midnight
            self._advance(next_midnight, math.nan)
            missed_days = day_at(end - SLOT, self.zone) - self.today
            self._add_days(self._blank_days(min(missed_days, self._days_kept)))
        self._advance(end, slot)

    def _advance(self, end: float, slot: Floats | float) -> None:
        """Shift the table of slots so that it ends with ``slot``. At midnight, add the day that has ended."""
        steps = min(slots_between(self.memory.end, end), _SLOTS_KEPT)
        slots = np.empty_like(self.memory.slots)
        slots[:-steps] = self.memory.slots[steps:]
        slots[-steps:] = np.nan
        slots[-1] = slot
        self.memory.slots = slots
        self.memory.end = end
        if self.keeps_days and end == midnight(self.today, self.zone):
            yesterday = self.today - 1
            row = self.summary(yesterday, self.latest(slots_in(yesterday, self.zone)))
            self._add_days(row[None])

    def _add_days(self, rows: Floats) -> None:
        days = np.vstack([self.memory.days, rows])
        self.memory.days = days[max(len(days) - self._days_kept, 0) :]

    def _blank_days(self, count: int) -> Floats:
        rows = np.full((count, self._width), np.nan)
        rows[:, COVERAGE] = 0
        return rows

    def summary(self, day: int, slots: Floats) -> Floats:
        """A day's row from its slots so far."""
        row = self._blank_days(1)[0]
        temperatures = slots[np.isfinite(slots[:, TEMPERATURE]), TEMPERATURE]
        known = np.isfinite(slots[:, VALUE])
        if len(temperatures) >= max(MIN_COVERAGE * known.sum(), 1):
            row[TEMPERATURE] = temperatures.mean()
        if not known.any():
            return row
        # For each slot of the day: value x weight, weight, and 1 if it is known.
        terms = np.zeros((slots_in(day, self.zone), 3))
        weights = slots[known, WEIGHT]
        terms[np.flatnonzero(known)] = np.array([slots[known, VALUE] * weights, weights, np.ones(len(weights))]).T
        row[[VALUE, ERROR_SD]] = weights @ slots[known][:, [VALUE, ERROR_SD]] / weights.sum()
        row[WEIGHT] = weights.mean()
        row[COVERAGE] = len(weights) / len(terms)
        starts, ends = self.sampling(day)
        amount, weight, count = run_sums(terms, starts, ends).T
        np.divide(amount, weight, out=row[SAMPLES:], where=count >= MIN_COVERAGE * (ends - starts))
        return row

    def sampling(self, day: int) -> tuple[Indices, Indices]:
        """The slots of the day at which its composite samples start and end. They are evenly spaced."""
        count = slots_in(day, self.zone)
        length = count if self.composite == SLOTS_PER_DAY else min(self.composite, count)
        possible_delays = max(count // self.samples_a_day - length + 1, 0)
        delay = int(day * _GOLDEN_RATIO % 1 * possible_delays)
        starts = np.minimum(np.arange(self.samples_a_day) * count // self.samples_a_day + delay, count - length)
        return starts, starts + length
