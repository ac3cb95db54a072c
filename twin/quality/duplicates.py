"""Two probes in the same water."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

from twin.plant.schema import Plant
from twin.plant.units import conversion
from twin.quality.findings import Finding
from twin.quality.watch import Watch

SHARE = 0.2  # of their mean, by which they may differ
SMOOTHING = 3_600.0  # seconds; probes that answer at different speeds differ for a while
FORGOTTEN = 3 * SMOOTHING  # seconds without a comparison, in which one may have been mended
AGREEING = 0.7  # of the tolerance


@dataclass
class Gap:
    time: float = 0.0
    smoothed: float = 0.0  # in tolerances
    open: bool = False


def pairs(plant: Plant) -> Iterator[tuple[str, str]]:
    """Those that the plant file names, and sensors of one kind in one place."""
    places: dict[str, object] = {}
    for process, section in plant.processes.items():
        places |= {signal: (process, location) for signal, location in section.probe_locations().items()}
    for (first, one), (second, other) in combinations(plant.signals.items(), 2):
        if second == one.duplicate or first == other.duplicate or places.get(first, 0) == places.get(second):
            yield first, second


def compare(first: Watch, second: Watch, plant: Plant, gap: Gap, now: float) -> Finding | None:
    """Both must have a present value. Neither is dropped, for two probes cannot say which of them is right.

    A clipped one can only be too high.
    """
    if not (first.memory.believed and second.memory.believed):
        return None
    one, other = plant.signals[first.name], plant.signals[second.name]
    convert = conversion(other.unit, one.unit)
    a, b = first.memory.believed.value, convert(second.memory.believed.value)
    stated = one.tolerance or (other.tolerance and other.tolerance * convert.scale)
    level = max(abs(a + b) / 2, abs(first.memory.habits.usual.level))
    tolerance = stated or max(first.role.small, second.role.small * convert.scale, SHARE * level) or 1.0
    if now - gap.time > FORGOTTEN:
        gap.smoothed, gap.open = 0.0, False
    excess = min(max((a - b) / tolerance, 0 if first.clipped else -3), 0 if second.clipped else 3)
    weight = -math.expm1(-min(now - gap.time, SMOOTHING / 2) / SMOOTHING)
    gap.time, gap.smoothed = now, gap.smoothed + weight * (excess - gap.smoothed)
    gap.open = abs(gap.smoothed) > (AGREEING if gap.open else 1)
    reason = f"{first.name} reads {first.amount(a)} and {second.name} {first.amount(b)} in the same water."
    return Finding("disagreement", reason) if gap.open else None
