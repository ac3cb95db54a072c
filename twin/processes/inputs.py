"""A process's view of a continuous signal.

The process describes the signal to the sensor validation with a ``Role``. The validation answers at each tick with a
``Trust``. An ``Input`` holds both, with the recent valid readings in the model's unit. Times are in seconds.
"""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal

import numpy as np

from connectors.records import Reading
from twin.basics.arrays import Floats
from twin.plant.distributions import Measure
from twin.plant.fields import TEMPERATURE
from twin.plant.schema import Signal
from twin.plant.units import conversion

BIN = 60.0  # seconds; readings within one bin are kept as their mean
MEMORY = 26 * 3600.0  # seconds of readings that are kept: the 25 h day when the clocks go back, and an hour to spare


@dataclass(frozen=True)
class Inertia:
    """How fast a property of a large body of water can change, in the unit of its signal."""

    step: float  # the largest plausible change within an hour
    margin: float  # the largest plausible departure from the range of the last few days
    daily: float  # by how much that range may widen in a day
    patience: float = 0.0  # seconds before a faster change raises an alarm

    def scaled(self, scale: float) -> Inertia:
        return Inertia(self.step * scale, self.margin * scale, self.daily * scale, self.patience)


# The values are in K, and are assumptions. For comparison, storms cool the aeration tanks of Avedøre and Eindhoven by
# up to 0.5 K in an hour and 2.1 K in a day.
THERMAL_INERTIA = Inertia(step=2.0, margin=3.0, daily=1.0)


@dataclass(frozen=True)
class Role:
    """What a process knows about a signal in advance, in the unit of ``possible``. It configures the sensor checks.

    ``motion`` says how a healthy signal moves:

    - "daily": it follows the daily load, like ammonium.
    - "noisy": a controller may hold it steady, but it always has some noise, like dissolved oxygen.
    - "calm": it may be constant for hours, like temperature.
    - "set": it may be constant indefinitely, like a set point.
    """

    possible: Measure  # its unit and its physically possible range
    small: float = 0.0  # the smallest change that matters
    motion: Literal["daily", "noisy", "calm", "set"] = "calm"
    stops: bool = False  # zero is a normal value, as for a pump that is off
    steps: bool = True  # it can really change by any amount from one reading to the next
    clips: bool = True  # a flat top means the end of the measuring range, and not a blower at full speed
    danger: int = 0  # the sign of a change in the unsafe direction, which is accepted at once; 0 if there is none
    watched: bool = False  # compliance depends on it, so it stays in use as a lower bound while it is clipped
    inertia: Inertia | None = None  # for a property that can change only slowly


WATER_TEMPERATURE = Role(TEMPERATURE, small=1.0, stops=True, danger=-1, inertia=THERMAL_INERTIA)


@dataclass(frozen=True)
class Trust:
    """How far a process can rely on a signal at this tick, according to the sensor validation."""

    problem: str = ""  # why the signal has no valid value, if it has none
    doubt: str = ""  # why results that use it are degraded, if they are
    clipped: bool = False  # the reading is only a lower bound
    misled: bool = False  # it was found stuck, so its last accepted readings were wrong too
    suspect: bool = False  # it may be faulty, so its readings cannot clear an alarm
    step: int = 0  # the sign of a recent step that is too abrupt for the water; 0 if there is none
    plausible: tuple[float, float] | None = None  # the range that the water can have reached, in the signal's unit


@dataclass
class History:
    """The saved part of an ``Input``: the mean time, mean value and number of the readings in each minute."""

    times: list[float] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    counts: list[int] = field(default_factory=list)
    latest: Reading | None = None
    trust: Trust = Trust()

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
        expired = bisect_left(self.times, self.times[-1] - MEMORY)
        if expired:
            self.delete(slice(expired))

    def delete(self, bins: int | slice) -> None:
        del self.times[bins]
        del self.values[bins]
        del self.counts[bins]

    def remove(self, time: float, value: float) -> None:
        index = bisect_left(self.times, time // BIN * BIN)
        if index == len(self.times) or self.times[index] // BIN != time // BIN:
            return
        self.counts[index] -= 1
        if self.counts[index]:
            self.values[index] -= (value - self.values[index]) / self.counts[index]
        else:
            self.delete(index)


class Input:
    """One continuous signal of a process. It takes readings in the signal's unit, and gives values in the model's."""

    def __init__(self, name: str, signal: Signal, role: Role, history: History) -> None:
        self.name = name
        self.role = role
        self.history = history
        self.stale_after = signal.stale_after
        self.convert = conversion(signal.unit, role.possible.unit)

    def observe(self, reading: Reading) -> None:
        reading = Reading(reading.time, reading.signal, self.convert(reading.value))
        if self.history.latest is None or reading.time >= self.history.latest.time:
            self.history.latest = reading
        self.history.add(reading.time, reading.value)

    def retract(self, reading: Reading) -> None:
        """Forget a reading that has turned out to be a spike."""
        history = self.history
        history.remove(reading.time, self.convert(reading.value))
        if history.latest and history.latest.time == reading.time:
            history.latest = Reading(history.times[-1], self.name, history.values[-1]) if history.times else None

    def forget(self, since: float, until: float) -> None:
        """Drop the readings of a period in which the sensor has turned out to be faulty."""
        history = self.history
        history.delete(slice(bisect_left(history.times, since), bisect_right(history.times, until)))
        if not history.times:
            history.latest = None

    @property
    def plausible(self) -> float:
        """The latest value, limited to the plausible range. Use it only while there is no ``problem``."""
        if not self.history.trust.plausible:
            return self.latest.value
        low, high = self.history.trust.plausible
        return min(max(self.latest.value, self.convert(low)), self.convert(high))

    @property
    def latest(self) -> Reading:
        """The latest valid reading. Use it only while there is no ``problem``."""
        if self.history.latest is None:
            raise LookupError(f"{self.name} has no reading")
        return self.history.latest

    @property
    def problem(self) -> str:
        return self.history.trust.problem or ("" if self.history.latest else f"{self.name} has sent nothing yet.")

    @property
    def doubt(self) -> str:
        return self.history.trust.doubt

    @property
    def clipped(self) -> bool:
        return self.history.trust.clipped

    def at(self, times: Floats) -> Floats:
        """The values at these times by linear interpolation. Outside the readings, the nearest one is used."""
        known = self.history.times
        start = max(bisect_left(known, times.min()) - 1, 0)
        stop = bisect_right(known, times.max()) + 1
        return np.interp(times, known[start:stop], self.history.values[start:stop])

    def mean(self, start: float, end: float) -> float:
        """The time average, by the midpoint rule with 16 intervals."""
        return float(self.at(np.linspace(start, end, 33)[1::2]).mean())

    def before(self, time: float) -> float | None:
        """The last value before ``time``, unless it was stale by then."""
        index = bisect_left(self.history.times, time) - 1
        if index < 0 or time - self.history.times[index] > self.stale_after:
            return None
        return self.history.values[index]

    def has_gap(self, since: float) -> bool:
        """Whether the signal has gone stale between two readings since that time."""
        times = self.history.times[max(bisect_left(self.history.times, since) - 1, 0) :]
        return any(later - earlier > self.stale_after + BIN for earlier, later in pairwise(times))

    def after(self, start: float, end: float) -> tuple[list[float], list[float]]:
        """The times and values after ``start``, up to and including ``end``."""
        period = slice(bisect_right(self.history.times, start), bisect_right(self.history.times, end))
        return self.history.times[period], self.history.values[period]

    def between(self, start: float, end: float) -> list[float]:
        return self.history.values[bisect_left(self.history.times, start) : bisect_left(self.history.times, end)]
