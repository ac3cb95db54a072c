"""Properties that a large body of water changes only slowly, such as its temperature. Units are the signal's own."""

from __future__ import annotations

from dataclasses import dataclass

from connectors.records import Reading
from twin.basics.durations import DAY, HOUR
from twin.processes.inputs import Inertia

# The three constants are assumptions.
FIRST_MINUTES = 900.0  # seconds of readings that set the range before any is judged
NARROWING = 0.3  # of the rate at which the range widens; it thus remembers the extremes of the last few days
NEAR = 1 / 3  # of the margin; a reading this close to the range has come back to it


@dataclass
class Excursion:
    """A spell of readings that the water cannot have had."""

    since: float
    latest: float


@dataclass
class PlausibleRange:
    """The values that the water is known to have had lately. It follows the readings no faster than water can."""

    low: float
    high: float
    started: float
    time: float
    latest: float
    outside_since: float | None = None
    excursion: Excursion | None = None

    @classmethod
    def at(cls, reading: Reading, established: bool = False) -> PlausibleRange:
        started = reading.time - FIRST_MINUTES * established
        return cls(reading.value, reading.value, started, reading.time, reading.value)

    def departure(self, value: float, time: float, inertia: Inertia) -> float:
        """By how much the value lies above the range, or below it if negative, once that has widened up to ``time``."""
        widening = inertia.daily * abs(time - self.time) / DAY
        return value - min(max(value, self.low - widening), self.high + widening)

    def refutes(self, reading: Reading, inertia: Inertia, danger: int) -> bool:
        """Whether the reading begins an excursion. A change with the sign of ``danger`` is bad news, and never does."""
        departure = self.departure(reading.value, reading.time, inertia)
        if self.time - self.started < FIRST_MINUTES or departure * danger > 0:
            return False
        hours = abs(reading.time - self.time) / HOUR
        step = abs(reading.value - self.latest) > inertia.step * max(hours, 1)
        if abs(departure) <= inertia.margin * (NEAR if step else 1):
            return False
        self.excursion = Excursion(self.outside_since or reading.time, reading.value)
        return True

    def still_refutes(self, reading: Reading, inertia: Inertia) -> bool:
        """Time alone never ends an excursion. The reading must come back, or step back as a mended sensor does."""
        if not (excursion := self.excursion):
            return False
        distance = abs(self.departure(reading.value, self.time, inertia))
        stepped_back = abs(self.departure(excursion.latest, self.time, inertia)) - distance > inertia.step
        possible_by_now = abs(self.departure(reading.value, reading.time, inertia)) <= inertia.margin
        excursion.latest = reading.value
        if distance > NEAR * inertia.margin and not (stepped_back and possible_by_now):
            return True
        self.excursion, self.outside_since = None, None
        self.low, self.high = min(self.low, reading.value), max(self.high, reading.value)
        self.time, self.latest = reading.time, reading.value
        return False

    def follow(self, reading: Reading, inertia: Inertia) -> None:
        """Take in a believed reading."""
        value = reading.value
        if self.time - self.started < FIRST_MINUTES:
            self.low = self.high = value
        widening = inertia.daily * abs(reading.time - self.time) / DAY
        self.low = min(max(value, self.low - widening), self.low + NARROWING * widening)
        self.high = max(min(value, self.high + widening), self.high - NARROWING * widening)
        self.time, self.latest = reading.time, value
        outside = abs(self.departure(value, reading.time, inertia)) > NEAR * inertia.margin
        self.outside_since = (self.outside_since or reading.time) if outside else None
