"""The plausibility check for properties that change only slowly in a large body of water, such as temperature and pH.

Values are in the signal's own unit, and times are in seconds. Each process gives the limits as an ``Inertia``.
"""

from __future__ import annotations

from dataclasses import dataclass

from connectors.records import Reading
from twin.basics.durations import DAY, HOUR
from twin.processes.inputs import Inertia

# All three values are assumptions.
# Seconds at the start in which the readings set the range and are not checked.
START_UP = 900.0
# The range narrows at this fraction of the rate at which it can widen, so it holds the extremes of the last few days.
NARROWING_FRACTION = 0.3
# A reading that is within this fraction of ``Inertia.margin`` from the range counts as inside it.
NEAR_FRACTION = 1 / 3


@dataclass
class Excursion:
    """A run of implausible readings."""

    since: float
    latest: float  # the latest of their values


@dataclass
class PlausibleRange:
    """The range of values that the water has had lately. It follows the readings no faster than water can change."""

    low: float
    high: float
    started: float  # when the start-up began
    time: float  # of the latest accepted reading
    latest: float  # the value of that reading
    outside_since: float | None = None  # since when the accepted readings have been outside the range
    excursion: Excursion | None = None

    @classmethod
    def at(cls, reading: Reading, established: bool = False) -> PlausibleRange:
        """A range that holds only this reading. An ``established`` signal needs no start-up."""
        started = reading.time - START_UP if established else reading.time
        return cls(reading.value, reading.value, started, reading.time, reading.value)

    @property
    def _starting_up(self) -> bool:
        return self.time - self.started < START_UP

    def _widening(self, time: float, inertia: Inertia) -> float:
        return inertia.daily * abs(time - self.time) / DAY

    def departure(self, value: float, time: float, inertia: Inertia) -> float:
        """How far the value is above (positive) or below (negative) the range, as widened up to ``time``."""
        widening = self._widening(time, inertia)
        return value - min(max(value, self.low - widening), self.high + widening)

    def begins_excursion(self, reading: Reading, inertia: Inertia, danger: int) -> bool:
        """Start an excursion if the reading is implausible, and return whether it is.

        A change in the unsafe direction, whose sign is ``danger``, is always accepted.
        """
        departure = self.departure(reading.value, reading.time, inertia)
        if self._starting_up or departure * danger > 0:
            return False
        hours = abs(reading.time - self.time) / HOUR
        is_step = abs(reading.value - self.latest) > inertia.step * max(hours, 1)
        allowed = inertia.margin * NEAR_FRACTION if is_step else inertia.margin
        if abs(departure) <= allowed:
            return False
        self.excursion = Excursion(self.outside_since or reading.time, reading.value)
        return True

    def continues_excursion(self, reading: Reading, inertia: Inertia) -> bool:
        """Return whether the excursion goes on with this reading, and end it if not.

        Time alone never ends an excursion. The signal must return to the range, or step back to a value that the
        water can have reached by now, as a repaired sensor does.
        """
        excursion = self.excursion
        if not excursion:
            return False
        distance = abs(self.departure(reading.value, self.time, inertia))
        previous_distance = abs(self.departure(excursion.latest, self.time, inertia))
        stepped_back = previous_distance - distance > inertia.step
        possible_by_now = abs(self.departure(reading.value, reading.time, inertia)) <= inertia.margin
        excursion.latest = reading.value
        if distance > NEAR_FRACTION * inertia.margin and not (stepped_back and possible_by_now):
            return True
        self.excursion = None
        self.outside_since = None
        self.low = min(self.low, reading.value)
        self.high = max(self.high, reading.value)
        self.time = reading.time
        self.latest = reading.value
        return False

    def update(self, reading: Reading, inertia: Inertia) -> None:
        """Move both ends of the range towards an accepted reading, each no faster than it may."""
        value = reading.value
        if self._starting_up:
            self.low = self.high = value
        widening = self._widening(reading.time, inertia)
        self.low = min(max(value, self.low - widening), self.low + NARROWING_FRACTION * widening)
        self.high = max(min(value, self.high + widening), self.high - NARROWING_FRACTION * widening)
        self.time = reading.time
        self.latest = value
        outside = abs(self.departure(value, reading.time, inertia)) > NEAR_FRACTION * inertia.margin
        self.outside_since = (self.outside_since or reading.time) if outside else None
