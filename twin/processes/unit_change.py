"""Finds out which unit a signal's recorded past is in, after the plant file has changed its unit.

The sensor may have been rescaled at the time of the edit or some days earlier, or the file may always have been wrong.
Water changes little from one hour to the next, so the first new reading shows whether the latest recorded values were
already in the new unit. If they were, the median of each earlier day shows since when.
"""

from __future__ import annotations

import numpy as np

from twin.basics.arrays import Floats
from twin.basics.slots import SLOTS_PER_DAY, SLOTS_PER_HOUR
from twin.plant.units import Conversion

# A day's median cannot distinguish two units that differ by less than this factor. An assumption.
MIN_DISTINCT_FACTOR = 2.5


def _in_the_old_unit(value: float, convert: Conversion, level: float) -> bool:
    """Whether converting the value brings it relatively nearer to ``level``, which is in the new unit."""
    converted = convert(value)
    return abs(converted - level) * (abs(value) + abs(level)) <= abs(value - level) * (abs(converted) + abs(level))


def split_by_unit(past: Floats, convert: Conversion, first_reading: float) -> tuple[int, int]:
    """The positions in ``past``, a series of 15-minute means, at which the old unit ends and the new one begins.

    The unit of the values between the two is unknown. ``first_reading`` is the first in the new unit.
    """
    known = past[np.isfinite(past) & (past != 0)]
    if not len(known):
        return 0, 0
    last_hour = float(np.median(known[-SLOTS_PER_HOUR:]))
    if _in_the_old_unit(last_hour, convert, first_reading):
        return len(past), len(past)
    if not convert.shift and 1 / MIN_DISTINCT_FACTOR < convert.scale < MIN_DISTINCT_FACTOR:
        return 0, 0

    # The change point is where the days that look old most outnumber those that look new.
    last_six_hours = float(np.median(known[-SLOTS_PER_DAY // 4 :]))
    days = np.array_split(past, range(SLOTS_PER_DAY, len(past), SLOTS_PER_DAY))
    votes = [_vote(day, convert, last_six_hours) for day in days]
    old_days = int(np.argmax(np.cumsum([0, *votes])))
    if not old_days:
        return 0, 0
    return (old_days - 1) * SLOTS_PER_DAY, min((old_days + 1) * SLOTS_PER_DAY, len(past))


def _vote(day: Floats, convert: Conversion, level: float) -> int:
    """1 if the day seems to be in the old unit, -1 if in the new one, and 0 if it has no values."""
    known = day[np.isfinite(day)]
    if not len(known):
        return 0
    return 1 if _in_the_old_unit(float(np.median(known)), convert, level) else -1
