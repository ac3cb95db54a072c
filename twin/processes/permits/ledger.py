"""What is remembered for a permit: two days slot by slot, and one row for each day before today.

Values are in the permit's unit. NaN stands for what is not known.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from twin.basics.arrays import Flags, Floats
from twin.basics.durations import DAY, SLOT
from twin.processes.contract import SavedArray
from twin.processes.permits.days import day_at, midnight, slots_between, slots_in
from twin.processes.permits.section import LONGEST_BY_SLOT, Permit

Indices = NDArray[np.intp]

VALUE, SPREAD, WEIGHT, TEMPERATURE = range(4)  # columns of both tables
KNOWN, SAMPLES = 4, 5  # of a day: the share of it that was recorded, then its samples
SLOTS_A_DAY = int(DAY / SLOT)
ENOUGH = 0.75  # the share of a period that may speak for the whole
_SLOTS_KEPT = int(LONGEST_BY_SLOT / SLOT)
_MOST_SAMPLES = 400  # in one window
_LEAST_FLOW = 1e-6  # m3/d; a period without discharge still has a mean
_GOLDEN = 0.618034  # its multiples spread the hour of sampling evenly over successive days


@dataclass
class PermitMemory:
    meaning: str = ""  # of the numbers in the tables
    end: float = 0.0  # of the last slot
    slots: SavedArray = field(default_factory=lambda: np.empty((0, 0)))
    days: SavedArray = field(default_factory=lambda: np.empty((0, 0)))  # the last row is yesterday
    believed_probability: float | None = None  # of compliance, when all its signals were last believed
    late_exceedance: tuple[float, float] | None = None  # when it happened, and when late readings showed it


@dataclass(frozen=True)
class Past:
    """The effluent in each slot up to the slot ``last``, in mg/L, m3/d and °C."""

    last: int
    values: Floats
    spreads: Floats  # the standard deviation of a systematic error
    flows: Floats
    temperatures: Floats
    measured: Flags  # false where an estimate stands in for a sensor, or nothing is known

    @property
    def first(self) -> int:
        return self.last + 1 - len(self.values)


def weighed(permit: Permit, concentration: Floats, flow: Floats) -> tuple[Floats, Floats]:
    """Values in the permit's unit from mg/L and m3/d, and the weight of each in a mean."""
    values = concentration * np.maximum(flow, 0) / 1_000 if permit.unit == "kg/d" else concentration
    return values, np.maximum(flow, _LEAST_FLOW) if permit.weighting == "flow" else np.ones(values.shape)


def run_sums(rows: Floats, starts: slice | Indices, ends: slice | Indices) -> Floats:
    """The sums of the rows from each start up to its end."""
    running = np.zeros((len(rows) + 1, *rows.shape[1:]))
    np.cumsum(rows, axis=0, out=running[1:])
    return np.asarray(running[ends] - running[starts])


class Ledger:
    def __init__(self, permit: Permit, zone: ZoneInfo, memory: PermitMemory) -> None:
        self.permit, self.zone, self.memory = permit, zone, memory
        self.composite = round((permit.composite or DAY) / SLOT)
        self.samples_a_day = max(min(SLOTS_A_DAY // self.composite, _MOST_SAMPLES // max(permit.window_days, 1)), 1)
        self._width = SAMPLES + self.samples_a_day
        by_slot = permit.statistic in ("maximum", "mean") and permit.window_days * DAY <= LONGEST_BY_SLOT
        self.keeps_days = isinstance(permit.window, str) or not by_slot
        self._days_kept = max(permit.window_days + 1, min(90, 1_200 // self._width)) if self.keeps_days else 0
        source = (permit.of, sorted(permit.signals), permit.unit, permit.weighting or "time")
        meaning = repr((*source, self.composite, self.samples_a_day, self.keeps_days, str(zone)))
        if memory.meaning != meaning:
            memory.meaning, memory.end = meaning, 0.0
            memory.slots = np.full((_SLOTS_KEPT, TEMPERATURE + 1), np.nan)
            memory.days = np.empty((0, self._width))
            memory.late_exceedance = None
        self._followed = np.empty((0, TEMPERATURE + 1))  # the rows of the past that ``follow`` last saw
        self._followed_first = 0

    def inherit(self, ledgers: list[PermitMemory]) -> None:
        """Start from an earlier release's ledger of the same numbers, whatever its permit's name and time zone."""
        memory = self.memory
        for ledger in ledgers:
            if not memory.end and ledger.meaning.rpartition(",")[0] == memory.meaning.rpartition(",")[0]:
                memory.end, memory.slots, memory.days = ledger.end, ledger.slots.copy(), ledger.days.copy()

    def follow(self, past: Past) -> bool:
        """Make the tables say what ``past`` says, and keep what lies before it. True if an earlier day has changed."""
        rows = self._rows(past.values, past.spreads, past.flows, past.temperatures)
        self.add(
            past.last * SLOT, *(float(each[-1]) for each in (past.values, past.spreads, past.flows, past.temperatures))
        )
        recent = rows[-_SLOTS_KEPT:]
        self.memory.slots[_SLOTS_KEPT - len(recent) :] = recent
        days = self._changed_days(rows, past.first) if self.keeps_days else []
        self._followed, self._followed_first = rows, past.first
        for day in days:
            self._revise(day, rows, past.first)
        return bool(days)

    def _changed_days(self, rows: Floats, first: int) -> list[int]:
        """The closed days, among those that are kept, with a slot that differs from when it was last followed."""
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

    def _revise(self, day: int, rows: Floats, first: int) -> None:
        """The day on which the rows begin keeps its earlier summary if that covers more of it."""
        start = round(midnight(day, self.zone) / SLOT) + 1 - first
        index = start + np.arange(slots_in(day, self.zone))
        row = self.summary(day, np.where(index[:, None] >= 0, rows[np.maximum(index, 0)], np.nan))
        age = self.today - day
        if age > len(self.memory.days):
            self.memory.days = self.past_days(age)
        if start >= 0 or row[KNOWN] >= self.memory.days[-age, KNOWN]:
            self.memory.days[-age] = row

    def _rows(self, means: Floats, spreads: Floats, flows: Floats, temperatures: Floats) -> Floats:
        values, weights = weighed(self.permit, np.maximum(means, 0), flows)
        rows = np.column_stack([values, weighed(self.permit, spreads, flows)[0], weights, temperatures])
        rows[~np.isfinite(rows[:, :TEMPERATURE].sum(axis=1)), :TEMPERATURE] = np.nan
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
        """The days up to yesterday, also those before the record began."""
        held = self.memory.days[max(len(self.memory.days) - count, 0) :]
        return np.vstack([self._blank_days(count - len(held)), held])

    def add(self, end: float, mean: float, spread: float, flow: float, temperature: float) -> None:
        """A slot that is not later than the last is ignored."""
        if slots_between(self.memory.end, end) < 1:
            return
        (slot,) = self._rows(*np.array([[mean], [spread], [flow], [temperature]]))
        if self.memory.end and (closing := midnight(self.today + 1, self.zone)) < end:
            self._advance(closing, math.nan)
            self._add_days(self._blank_days(min(day_at(end - SLOT, self.zone) - self.today, self._days_kept)))
        self._advance(end, slot)

    def _advance(self, end: float, slot: Floats | float) -> None:
        steps = min(slots_between(self.memory.end, end), _SLOTS_KEPT)
        slots = np.empty_like(self.memory.slots)
        slots[:-steps], slots[-steps:], slots[-1] = self.memory.slots[steps:], np.nan, slot
        self.memory.slots, self.memory.end = slots, end
        if self.keeps_days and end == midnight(self.today, self.zone):
            self._add_days(self.summary(self.today - 1, self.latest(slots_in(self.today - 1, self.zone)))[None])

    def _add_days(self, rows: Floats) -> None:
        days = np.vstack([self.memory.days, rows])
        self.memory.days = days[max(len(days) - self._days_kept, 0) :]

    def _blank_days(self, count: int) -> Floats:
        rows = np.full((count, self._width), np.nan)
        rows[:, KNOWN] = 0
        return rows

    def summary(self, day: int, slots: Floats) -> Floats:
        """A day's row from its slots so far."""
        row = self._blank_days(1)[0]
        temperatures = slots[np.isfinite(slots[:, TEMPERATURE]), TEMPERATURE]
        known = np.isfinite(slots[:, VALUE])
        if len(temperatures) >= max(ENOUGH * known.sum(), 1):
            row[TEMPERATURE] = temperatures.mean()
        if not known.any():
            return row
        terms = np.zeros((slots_in(day, self.zone), 3))
        weights = slots[known, WEIGHT]
        terms[np.flatnonzero(known)] = np.array([slots[known, VALUE] * weights, weights, np.ones(len(weights))]).T
        row[[VALUE, SPREAD]] = weights @ slots[known][:, [VALUE, SPREAD]] / weights.sum()
        row[WEIGHT], row[KNOWN] = weights.mean(), len(weights) / len(terms)
        starts, ends = self.sampling(day)
        amount, weight, count = run_sums(terms, starts, ends).T
        np.divide(amount, weight, out=row[SAMPLES:], where=count >= ENOUGH * (ends - starts))
        return row

    def sampling(self, day: int) -> tuple[Indices, Indices]:
        """The slots of the day at which its samples start and end."""
        count = slots_in(day, self.zone)
        length = count if self.composite == SLOTS_A_DAY else min(self.composite, count)
        delay = int(day * _GOLDEN % 1 * max(count // self.samples_a_day - length + 1, 0))
        starts = np.minimum(np.arange(self.samples_a_day) * count // self.samples_a_day + delay, count - length)
        return starts, starts + length
