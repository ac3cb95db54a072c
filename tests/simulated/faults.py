"""Sensor faults to plant in any record, and how soon the twin finds them. Their sizes are assumptions."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from connectors.records import Health, Reading
from twin.basics.arrays import Floats
from twin.basics.durations import HOUR


@dataclass(frozen=True)
class Spell:
    """The sound values during a fault, the hours since it began, and the size of a gross error in this signal."""

    values: Floats
    hours: Floats
    size: float
    generator: np.random.Generator

    def noise(self, share: float) -> Floats:
        return share * self.size * self.generator.standard_normal(len(self.values))


# NaN is a reading that never comes.
FAULTS: dict[str, Callable[[Spell], Floats]] = {
    "out of range": lambda spell: np.full_like(spell.values, -9_999),
    "spike": lambda spell: spell.values + spell.size * (spell.hours == spell.hours[0]),
    "step": lambda spell: spell.values + spell.size,
    "erratic": lambda spell: spell.values + spell.size * (spell.generator.random(len(spell.values)) < 0.3),
    "frozen": lambda spell: np.full_like(spell.values, spell.values[0]),
    "stuck with jitter": lambda spell: spell.values[0] + spell.noise(0.000_3),
    "stuck with noise": lambda spell: spell.values[0] + spell.noise(0.01),
    "dead": lambda spell: np.abs(spell.noise(0.001)),
    "silent": lambda spell: np.full_like(spell.values, np.nan),
    "drift": lambda spell: spell.values + spell.size * spell.hours / (10 * 24),
}


def inject(
    readings: Iterable[Reading], signal: str, fault: str, start: float, hours: float, size: float
) -> list[Reading]:
    """One of ``FAULTS``; or "bad quality"; or "maintenance", a step announced on the signal ``SIGNAL_service``."""
    kept, struck = list[Reading](), list[Reading]()
    for reading in readings:
        (struck if reading.signal == signal and start <= reading.time < start + hours * HOUR else kept).append(reading)
    if fault == "bad quality":
        return sorted(kept + [replace(reading, quality="bad") for reading in struck])
    if fault == "maintenance":
        fault = "step"
        kept += [Reading(start, f"{signal}_service", 1), Reading(start + hours * HOUR, f"{signal}_service", 0)]
    times, values = np.array([(reading.time, reading.value) for reading in struck]).T
    faulty = FAULTS[fault](Spell(values, (times - start) / HOUR, size, np.random.default_rng(int(start))))
    return sorted(kept + [replace(r, value=float(v)) for r, v in zip(struck, faulty, strict=True) if np.isfinite(v)])


def clipped(readings: Iterable[Reading], signal: str, top: float) -> list[Reading]:
    return [replace(r, value=min(r.value, top)) if r.signal == signal else r for r in readings]


def duplicated(readings: Sequence[Reading], signal: str, name: str, noise: float) -> list[Reading]:
    """Add a second probe in the same water."""
    generator = np.random.default_rng(len(readings))
    second = [Reading(r.time, name, r.value + generator.normal(0, noise)) for r in readings if r.signal == signal]
    return sorted([*readings, *second])


def delay(changes: Iterable[Health], signal: str, checks: Sequence[str], start: float) -> float | None:
    """Hours from ``start`` until one of these checks sets the signal's status."""
    times = (each.time for each in changes if each.signal == signal and each.check in checks and each.time >= start)
    return next(((time - start) / HOUR for time in times), None)
