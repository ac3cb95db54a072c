"""What a signal's recorded past means once the plant file gives it another unit.

The sensor may have been rescaled with the edit, or some days before it; or the file was wrong from the start. Water
changes little from one hour to the next, so the first new reading shows whether the latest ones were in the new unit
already. The level of each earlier day then shows since when.
"""

from __future__ import annotations

import numpy as np

from twin.basics.arrays import Floats
from twin.basics.slots import SLOTS_PER_DAY, SLOTS_PER_HOUR
from twin.plant.units import Conversion

DISTINCT = 2.5  # units that differ by a smaller factor cannot be told apart by a day's level; an assumption


def _in_the_old_unit(value: float, convert: Conversion, level: float) -> bool:
    """Whether converting the value brings it nearer to ``level``, which is in the new unit."""
    converted = convert(value)
    return abs(converted - level) * (abs(value) + abs(level)) <= abs(value - level) * (abs(converted) + abs(level))


def split_by_unit(past: Floats, convert: Conversion, first_reading: float) -> tuple[int, int]:
    """The quarter-hour means before the first position are in the old unit, and those from the second in the new."""
    if not len(known := past[np.isfinite(past) & (past != 0)]):
        return 0, 0
    if _in_the_old_unit(float(np.median(known[-SLOTS_PER_HOUR:])), convert, first_reading):
        return len(past), len(past)
    if not convert.shift and 1 / DISTINCT < convert.scale < DISTINCT:
        return 0, 0
    level, votes = float(np.median(known[-SLOTS_PER_DAY // 4 :])), [0]
    for day in np.array_split(past, range(SLOTS_PER_DAY, len(past), SLOTS_PER_DAY)):
        day = day[np.isfinite(day)]
        votes.append((1 if _in_the_old_unit(float(np.median(day)), convert, level) else -1) if len(day) else 0)
    if not (old_days := int(np.argmax(np.cumsum(votes)))):
        return 0, 0
    return (old_days - 1) * SLOTS_PER_DAY, min((old_days + 1) * SLOTS_PER_DAY, len(past))
