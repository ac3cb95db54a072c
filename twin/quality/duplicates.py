"""The comparison of redundant probes, which measure the same water and so should agree."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

from twin.basics.durations import HOUR
from twin.plant.schema import Plant
from twin.plant.units import conversion
from twin.quality.findings import Finding
from twin.quality.watch import SignalValidator

# All these values are assumptions.
# The default tolerance, as a fraction of the level that the probes read.
RELATIVE_TOLERANCE = 0.2
# Time constant (s) of the low-pass filter on the difference. Probes with different response times differ briefly.
TIME_CONSTANT = HOUR
# Seconds without a comparison after which the filter restarts, because a probe may have been repaired meanwhile.
RESET_AFTER = 3 * TIME_CONSTANT
# The most that one comparison can count, in tolerances, so that a single outlier is not a disagreement.
MAX_DIFFERENCE = 3
# A disagreement ends when the filtered difference is back within this fraction of the tolerance (hysteresis).
CLEARING_FRACTION = 0.7


@dataclass
class Difference:
    """The low-pass filtered difference between two probes."""

    time: float = 0.0  # of the last comparison
    smoothed: float = 0.0  # in multiples of the tolerance
    open: bool = False  # whether the probes currently disagree

    def update(self, now: float, difference: float) -> None:
        """Add a new ``difference``, in multiples of the tolerance."""
        elapsed = now - self.time
        if elapsed > RESET_AFTER:
            self.smoothed = 0.0
            self.open = False
        weight = -math.expm1(-min(elapsed, TIME_CONSTANT / 2) / TIME_CONSTANT)
        self.time = now
        self.smoothed += weight * (difference - self.smoothed)
        self.open = abs(self.smoothed) > (CLEARING_FRACTION if self.open else 1)


def pairs(plant: Plant) -> Iterator[tuple[str, str]]:
    """The signals that the plant file declares as duplicates, and probes of the same kind in the same place."""
    places: dict[str, object] = {}
    for process, section in plant.processes.items():
        places |= {signal: (process, location) for signal, location in section.probe_locations().items()}
    for first, second in combinations(plant.signals, 2):
        declared = plant.signals[first].duplicate == second or plant.signals[second].duplicate == first
        same_place = first in places and places[first] == places.get(second)
        if declared or same_place:
            yield first, second


def compare(
    first: SignalValidator, second: SignalValidator, plant: Plant, difference: Difference, now: float
) -> Finding | None:
    """Update ``difference`` with the latest valid readings, in the unit of ``first``, and report a disagreement.

    Neither probe is rejected, because two probes cannot show which of them is right.
    """
    if not (first.memory.believed and second.memory.believed):
        return None
    first_signal = plant.signals[first.name]
    second_signal = plant.signals[second.name]
    convert = conversion(second_signal.unit, first_signal.unit)
    first_value = first.memory.believed.value
    second_value = convert(second.memory.believed.value)

    configured = first_signal.tolerance or (second_signal.tolerance and second_signal.tolerance * convert.scale)
    level = max(abs(first_value + second_value) / 2, abs(first.memory.habits.usual.level))
    default = max(first.role.small, second.role.small * convert.scale, RELATIVE_TOLERANCE * level)
    tolerance = configured or default or 1.0

    # A clipped probe gives only a lower bound, so it is no fault if it reads less than the other.
    lowest = 0 if first.clipped else -MAX_DIFFERENCE
    highest = 0 if second.clipped else MAX_DIFFERENCE
    difference.update(now, min(max((first_value - second_value) / tolerance, lowest), highest))
    if not difference.open:
        return None
    return Finding(
        "disagreement",
        f"{first.name} reads {first.format_value(first_value)} but {second.name} reads "
        f"{first.format_value(second_value)} in the same water.",
    )
