"""Readings of a rain gauge and of a rain forecast, as depths in quarter hours."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from connectors.records import Reading
from twin.basics.arrays import Floats
from twin.basics.durations import SLOT
from twin.basics.slots import Slots
from twin.plant.schema import Plant
from twin.plant.units import conversion
from twin.processes.sewer.section import GAUGE_UNITS, Gauge, RainForecast

LONGEST_PERIOD = 3_600.0  # seconds that one reading of depth or rate can stand for
CLOUDBURST = 50.0  # mm in a quarter hour; the most ever measured grows with about the root of the duration
FORECAST_LASTS = 12 * 3_600.0


def possible(depth: float, seconds: float) -> bool:
    return 0 <= depth <= CLOUDBURST * max(seconds / SLOT, 1) ** 0.5


@dataclass(frozen=True)
class Shower:
    """A depth in mm that is spread evenly over a period."""

    start: float
    end: float
    depth: float

    def shares(self, slots: Slots) -> Floats:
        """How much of each slot it covers."""
        return (np.minimum(slots * SLOT, self.end) - np.maximum((slots - 1) * SLOT, self.start)).clip(0) / SLOT

    def within(self, slots: Slots) -> Floats:
        return self.shares(slots) * self.depth * SLOT / (self.end - self.start)

    def after(self, time: float) -> Shower:
        start = max(self.start, time)
        return Shower(start, self.end, self.depth * (self.end - start) / (self.end - self.start))


@dataclass
class GaugeMemory:
    time: float | None = None
    total: float | None = None
    fell_from: float | None = None  # the total before the last reading, if that was lower


class RainGauge:
    def __init__(self, gauge: Gauge, plant: Plant, memory: GaugeMemory) -> None:
        signal = plant.signals[gauge.signal]
        self._reads, self._memory, self._stale_after = gauge.reads, memory, signal.stale_after
        self._convert = conversion(signal.unit, GAUGE_UNITS[gauge.reads])

    def shower(self, reading: Reading) -> Shower | None:
        """What fell since the reading before. A total that is set back adds nothing, nor does its return."""
        memory, value, before = self._memory, self._convert(reading.value), self._memory.time
        if before is not None and reading.time <= before:
            return self._late(reading, value) if reading.time < before else None
        waited = SLOT if before is None else reading.time - before
        memory.time, period = reading.time, min(waited, LONGEST_PERIOD, max(self._stale_after, SLOT))
        if self._reads == "total":
            known, fell_from = memory.total, memory.fell_from
            memory.total, memory.fell_from = value, known if known is not None and value < known else None
            if known is None or waited > max(self._stale_after, LONGEST_PERIOD):
                return None
            depth = max(value - (fell_from if fell_from is not None and value >= fell_from else known), 0)
        elif self._reads == "rate":
            depth = value * period / 3_600
        else:
            depth = 0.0 if reading.quality == "held" else value
        return Shower(reading.time - period, reading.time, depth) if depth and possible(depth, period) else None

    def _late(self, reading: Reading, value: float) -> Shower | None:
        """A later rate or total has already spoken for this time, but a later depth has not."""
        counts = self._reads == "depth" and reading.quality != "held" and value and possible(value, SLOT)
        return Shower(reading.time - SLOT, reading.time, value) if counts else None


@dataclass
class ForecastMemory:
    issued: dict[str, float] = field(default_factory=dict)  # by signal
    showers: dict[str, Shower] = field(default_factory=dict)


class Foretold:
    def __init__(self, periods: list[RainForecast], plant: Plant, memory: ForecastMemory) -> None:
        self._periods, self._memory = {period.signal: period for period in periods}, memory
        self._conversions = {signal: conversion(plant.signals[signal].unit, "mm") for signal in self._periods}

    def observe(self, reading: Reading) -> bool:
        """Says whether the reading was news."""
        period, memory = self._periods.get(reading.signal), self._memory
        if not period or reading.time < memory.issued.get(reading.signal, 0):
            return False
        if not possible(depth := self._conversions[reading.signal](reading.value), period.end - period.start):
            return False
        before = memory.showers.get(reading.signal)
        memory.issued[reading.signal] = reading.time
        memory.showers[reading.signal] = Shower(reading.time + period.start, reading.time + period.end, depth)
        return bool(depth or (before and before.depth))

    def lapsed(self, now: float) -> bool:
        return bool(self._periods) and not self._standing(now)

    def _standing(self, now: float) -> list[Shower]:
        fresh = (signal for signal, time in self._memory.issued.items() if now - time <= FORECAST_LASTS)
        return [shower for signal in fresh if (shower := self._memory.showers[signal]).end > now - SLOT]

    def depths(self, slots: Slots, now: float) -> Floats:
        """NaN where it says nothing. Periods that were issued at different times may overlap, and are averaged."""
        showers = self._standing(now)
        depths, covered = (sum((of(s, slots) for s in showers), 0.0 * slots) for of in (Shower.within, Shower.shares))
        return np.where(covered >= 0.5, depths / np.maximum(covered, 0.5), np.nan)
