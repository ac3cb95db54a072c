"""Converts the readings of a rain gauge and of a rain forecast to depths (mm) per slot. Times are in seconds."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from connectors.records import Reading
from twin.basics.arrays import Floats
from twin.basics.durations import HOUR, SLOT
from twin.basics.slots import Slots
from twin.plant.schema import Plant
from twin.plant.units import conversion
from twin.processes.sewer.section import GAUGE_UNITS, Gauge, RainForecast

# The values below are assumptions.
LONGEST_PERIOD = HOUR  # that one reading of a depth or a rate can cover
CLOUDBURST = 50.0  # mm, the most that is accepted in a quarter of an hour
FORECAST_VALID_FOR = 12 * HOUR


def possible(depth: float, seconds: float) -> bool:
    """Whether so much rain can fall in this time. Record depths grow with about the square root of the duration."""
    return 0 <= depth <= CLOUDBURST * max(seconds / SLOT, 1) ** 0.5


@dataclass(frozen=True)
class Shower:
    """A depth in mm that is spread evenly over a period."""

    start: float
    end: float
    depth: float

    def shares(self, slots: Slots) -> Floats:
        """The fraction of each slot that the period covers. Slot n ends at n * SLOT."""
        overlap = np.minimum(slots * SLOT, self.end) - np.maximum((slots - 1) * SLOT, self.start)
        return overlap.clip(0) / SLOT

    def within(self, slots: Slots) -> Floats:
        """The depth that falls in each slot."""
        return self.shares(slots) * self.depth * SLOT / (self.end - self.start)

    def after(self, time: float) -> Shower:
        """The part that falls after this time."""
        start = max(self.start, time)
        return Shower(start, self.end, self.depth * (self.end - start) / (self.end - self.start))


@dataclass
class GaugeMemory:
    time: float | None = None  # of the last reading
    total: float | None = None  # the last reading of a running total
    fell_from: float | None = None  # the total before that, if the last reading was lower


class RainGauge:
    def __init__(self, gauge: Gauge, plant: Plant, memory: GaugeMemory) -> None:
        signal = plant.signals[gauge.signal]
        self._reads = gauge.reads
        self._memory = memory
        self._stale_after = signal.stale_after
        self._convert = conversion(signal.unit, GAUGE_UNITS[gauge.reads])

    def shower(self, reading: Reading) -> Shower | None:
        """The rain since the previous reading. None if there was none, or the depth is impossible."""
        value = self._convert(reading.value)
        previous = self._memory.time
        if previous is not None and reading.time <= previous:
            return self._late(reading, value) if reading.time < previous else None
        self._memory.time = reading.time
        elapsed = SLOT if previous is None else reading.time - previous
        period = min(elapsed, LONGEST_PERIOD, max(self._stale_after, SLOT))
        if self._reads == "total":
            depth = self._increase(value, elapsed)
        elif self._reads == "rate":
            depth = value * period / HOUR
        else:
            depth = 0.0 if reading.quality == "held" else value
        return Shower(reading.time - period, reading.time, depth) if depth and possible(depth, period) else None

    def _increase(self, total: float, elapsed: float) -> float:
        """The rise of a running total. A reset, a return from a dropout and a rise over a long gap are not counted."""
        memory = self._memory
        previous = memory.total
        before_drop = memory.fell_from
        memory.total = total
        memory.fell_from = previous if previous is not None and total < previous else None
        if previous is None or elapsed > max(self._stale_after, LONGEST_PERIOD):
            return 0.0
        if before_drop is not None and total >= before_drop:
            return total - before_drop
        return max(total - previous, 0)

    def _late(self, reading: Reading, value: float) -> Shower | None:
        """A reading that arrives out of order counts only if it is a depth. A later rate or total has covered it."""
        counts = self._reads == "depth" and reading.quality != "held" and value and possible(value, SLOT)
        return Shower(reading.time - SLOT, reading.time, value) if counts else None


@dataclass
class ForecastMemory:
    issued: dict[str, float] = field(default_factory=dict)  # time of the latest forecast, by signal
    showers: dict[str, Shower] = field(default_factory=dict)  # its period and depth


class ForecastFeed:
    """The latest rain forecast. Each of its signals gives the depth for one period after the time of issue."""

    def __init__(self, periods: list[RainForecast], plant: Plant, memory: ForecastMemory) -> None:
        self._periods = {period.signal: period for period in periods}
        self._memory = memory
        self._conversions = {signal: conversion(plant.signals[signal].unit, "mm") for signal in self._periods}

    def observe(self, reading: Reading) -> bool:
        """Store a forecast. Returns whether it, or the one that it replaces, has any rain."""
        period = self._periods.get(reading.signal)
        memory = self._memory
        if not period or reading.time < memory.issued.get(reading.signal, 0):
            return False
        depth = self._conversions[reading.signal](reading.value)
        if not possible(depth, period.end - period.start):
            return False
        before = memory.showers.get(reading.signal)
        memory.issued[reading.signal] = reading.time
        memory.showers[reading.signal] = Shower(reading.time + period.start, reading.time + period.end, depth)
        return bool(depth or (before and before.depth))

    def lapsed(self, now: float) -> bool:
        """Whether a forecast is configured, but none is valid now."""
        return bool(self._periods) and not self._valid_showers(now)

    def _valid_showers(self, now: float) -> list[Shower]:
        memory = self._memory
        fresh = [memory.showers[signal] for signal, time in memory.issued.items() if now - time <= FORECAST_VALID_FOR]
        return [shower for shower in fresh if shower.end > now - SLOT]

    def depths(self, slots: Slots, now: float) -> Floats:
        """The forecast depth in each slot, or NaN if under half of it is covered. Overlapping periods are averaged."""
        depths = np.zeros(len(slots))
        coverage = np.zeros(len(slots))
        for shower in self._valid_showers(now):
            depths += shower.within(slots)
            coverage += shower.shares(slots)
        return np.where(coverage >= 0.5, depths / np.maximum(coverage, 0.5), np.nan)
