"""A process's view of a continuous signal: its recent past in the model's unit, and whether it can be trusted now."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from connectors.records import Reading
from twin.plant.distributions import Floats, Measure
from twin.plant.schema import Signal
from twin.plant.units import conversion
from twin.processes.contract import Condition

BIN = 60.0  # seconds; readings within one bin are kept as their mean
MEMORY = 26 * 3600.0  # a day, its extra hour in autumn, and one more


def span(seconds: float) -> str:
    """A duration in the unit that a person would choose."""
    for unit, length in (("d", 86_400), ("h", 3_600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{seconds:.0f} s"


@dataclass
class History:
    times: list[float] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    counts: list[int] = field(default_factory=list)
    latest: Reading | None = None  # also an implausible one, which the lists leave out
    awaited_since: float | None = None

    def add(self, time: float, value: float) -> None:
        index = bisect_left(self.times, time // BIN * BIN)
        if index < len(self.times) and self.times[index] // BIN == time // BIN:
            self.counts[index] += 1
            self.times[index] += (time - self.times[index]) / self.counts[index]
            self.values[index] += (value - self.values[index]) / self.counts[index]
        else:
            self.times.insert(index, time)
            self.values.insert(index, value)
            self.counts.insert(index, 1)
        if forgotten := bisect_left(self.times, self.times[-1] - MEMORY):
            del self.times[:forgotten], self.values[:forgotten], self.counts[:forgotten]


class Input:
    def __init__(self, name: str, signal: Signal, measure: Measure, history: History) -> None:
        self.name, self.history = name, history
        self.stale_after = signal.stale_after
        self._measure = measure
        self.convert = conversion(signal.unit, measure.unit)

    def observe(self, reading: Reading) -> None:
        reading = Reading(reading.time, reading.signal, self.convert(reading.value))
        if self.history.latest is None or reading.time >= self.history.latest.time:
            self.history.latest = reading
        if self._plausible(reading.value):
            self.history.add(reading.time, reading.value)

    def _plausible(self, value: float) -> bool:
        return self._measure.lowest <= value <= self._measure.highest

    @property
    def latest(self) -> Reading:
        """Ask only while there is no ``problem``."""
        if self.history.latest is None:
            raise LookupError(f"{self.name} has no reading")
        return self.history.latest

    def problem(self, now: float) -> str | None:
        if self.history.latest is None:
            return f"{self.name} has sent nothing yet."
        if (age := now - self.latest.time) > self.stale_after:
            return f"The last reading of {self.name} is {span(age)} old."
        if not self._plausible(self.latest.value):
            unit = "" if self._measure.unit == "1" else f" {self._measure.unit}"
            return f"{self.name} reads {self.latest.value:g}{unit}, which cannot be true."
        return None

    def condition(self, now: float) -> Condition:
        """A signal that has never spoken gets its ``stale_after`` to do so."""
        if self.history.awaited_since is None:
            self.history.awaited_since = now
        patient = self.history.latest is None and now - self.history.awaited_since <= self.stale_after
        problem = None if patient else self.problem(now)
        advice = (
            problem and f"{problem} Results that need it are wider or unknown. Check the sensor and its connection."
        )
        return Condition.fault(f"stale_input/{self.name}", "medium", advice, self.name)

    def at(self, times: Floats) -> Floats:
        """Values on straight lines between the readings; beyond them, the nearest one."""
        known = self.history.times
        start, stop = max(bisect_left(known, times.min()) - 1, 0), bisect_right(known, times.max()) + 1
        return np.interp(times, known[start:stop], self.history.values[start:stop])

    def mean(self, start: float, end: float) -> float:
        return float(self.at(np.linspace(start, end, 33)[1::2]).mean())

    def before(self, time: float) -> float | None:
        """The last value before ``time``, unless it was stale by then."""
        index = bisect_left(self.history.times, time) - 1
        return (
            self.history.values[index] if index >= 0 and time - self.history.times[index] <= self.stale_after else None
        )

    def has_gap(self, since: float) -> bool:
        times = self.history.times[max(bisect_left(self.history.times, since) - 1, 0) :]
        return any(later - earlier > self.stale_after + BIN for earlier, later in pairwise(times))

    def after(self, start: float, end: float) -> tuple[list[float], list[float]]:
        """The times and values after ``start``, up to and including ``end``."""
        span = slice(bisect_right(self.history.times, start), bisect_right(self.history.times, end))
        return self.history.times[span], self.history.values[span]

    def between(self, start: float, end: float) -> list[float]:
        return self.history.values[bisect_left(self.history.times, start) : bisect_left(self.history.times, end)]
