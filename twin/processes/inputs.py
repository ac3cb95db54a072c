"""A process's view of a continuous signal: its recent past in the model's unit, and whether it can be trusted now."""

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
MEMORY = 26 * 3600.0  # a day, its extra hour in autumn, and one more


@dataclass(frozen=True)
class Inertia:
    """How fast a property of a large body of water can change, in the unit of its signal."""

    step: float  # the most within an hour
    margin: float  # the most beyond the range of the last few days
    daily: float  # by how much that range may widen in a day
    patience: float = 0.0  # seconds before a faster change raises an alarm

    def scaled(self, scale: float) -> Inertia:
        return Inertia(self.step * scale, self.margin * scale, self.daily * scale, self.patience)


# In K, and assumptions. For comparison, storms cool the aeration tanks of Avedøre and Eindhoven by up to 0.5 K in an
# hour and 2.1 K in a day.
THERMAL_INERTIA = Inertia(step=2.0, margin=3.0, daily=1.0)


@dataclass(frozen=True)
class Role:
    """What a process knows about a signal before its first reading, in the unit of ``possible``.

    ``motion``: "daily" follows the load, "noisy" may be held steady by a controller but is never quite still,
    "calm" may be still for hours, and "set" for ever.
    """

    possible: Measure
    small: float = 0.0  # a change that matters
    motion: Literal["daily", "noisy", "calm", "set"] = "calm"
    stops: bool = False  # zero is one of its real states
    steps: bool = True  # it can change from one reading to the next by any amount
    clips: bool = True  # a flat top is the end of its range, and not a blower at full speed
    danger: int = 0  # the sign of a jump that must be believed at once
    watched: bool = False  # a verdict rests on it, so a high reading may be an upset however it came about
    inertia: Inertia | None = None


WATER_TEMPERATURE = Role(TEMPERATURE, 1.0, stops=True, danger=-1, inertia=THERMAL_INERTIA)


@dataclass(frozen=True)
class Trust:
    """What validation tells a process about a signal. With a ``problem`` it has no present value."""

    problem: str = ""
    doubt: str = ""
    clipped: bool = False  # the truth is at least what it reads
    misled: bool = False  # its last believed readings were false too
    suspect: bool = False  # it may be faulty, so its readings cannot clear an alarm
    step: int = 0  # the sign of a step that it has just made, and the water cannot make
    plausible: tuple[float, float] | None = None  # the range that the water is known to have reached, as it is read


@dataclass
class History:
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
        if forgotten := bisect_left(self.times, self.times[-1] - MEMORY):
            del self.times[:forgotten], self.values[:forgotten], self.counts[:forgotten]

    def remove(self, time: float, value: float) -> None:
        index = bisect_left(self.times, time // BIN * BIN)
        if index == len(self.times) or self.times[index] // BIN != time // BIN:
            return
        self.counts[index] -= 1
        if self.counts[index]:
            self.values[index] -= (value - self.values[index]) / self.counts[index]
        else:
            del self.times[index], self.values[index], self.counts[index]


class Input:
    def __init__(self, name: str, signal: Signal, role: Role, history: History) -> None:
        self.name, self.role, self.history = name, role, history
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
        """Drop the readings of a spell in which the sensor has turned out to be faulty."""
        history = self.history
        spell = slice(bisect_left(history.times, since), bisect_right(history.times, until))
        del history.times[spell], history.values[spell], history.counts[spell]
        if not history.times:
            history.latest = None

    @property
    def plausible(self) -> float:
        """The latest value, as far as the water can have moved towards it. Ask only while there is no ``problem``."""
        if not (ends := self.history.trust.plausible):
            return self.latest.value
        return min(max(self.latest.value, self.convert(ends[0])), self.convert(ends[1]))

    @property
    def latest(self) -> Reading:
        """Ask only while there is no ``problem``."""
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
        format_duration = slice(bisect_right(self.history.times, start), bisect_right(self.history.times, end))
        return self.history.times[format_duration], self.history.values[format_duration]

    def between(self, start: float, end: float) -> list[float]:
        return self.history.values[bisect_left(self.history.times, start) : bisect_left(self.history.times, end)]
