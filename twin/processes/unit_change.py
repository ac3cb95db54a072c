"""What a signal's recorded past means once the plant file gives it another unit.

Either the sensor was rescaled, and the past is in the old unit; or the file was wrong, and the past was in the new unit
all along. Water changes little from one hour to the next, so the first new reading tells the two apart.
"""

from __future__ import annotations

import numpy as np

from connectors.errors import InputError
from twin.plant.distributions import Floats
from twin.plant.units import Conversion, conversion
from twin.processes.slots import DAY, HOUR

DISTINCT = 2.5  # units that differ by a smaller factor cannot be told apart by a day's level; an assumption


def _distance(one: float, other: float) -> float:
    return abs(one - other) / max(abs(one) + abs(other), 1e-30)


def reinterpret(past: Floats, old: str, new: str, first_reading: float) -> tuple[Floats, bool]:
    """The quarter-hour means in the new unit, and whether the old unit was a mistake."""
    try:
        convert = conversion(old, new)
    except InputError:  # the name now stands for another kind of quantity
        return np.full(len(past), np.nan), True
    if not len(known := past[np.isfinite(past) & (past != 0)]):
        return past, True
    latest = float(np.median(known[-HOUR:]))
    if _distance(convert(latest), first_reading) <= _distance(latest, first_reading):
        return past * convert.scale + convert.shift, False
    return _without_days_in_the_old_unit(past, convert, float(np.median(known[-DAY:]))), True


def _without_days_in_the_old_unit(past: Floats, convert: Conversion, level: float) -> Floats:
    """The sensor may have been rescaled, unnoticed, some time before the edit. The days up to then are dropped."""
    if not convert.shift and 1 / DISTINCT < convert.scale < DISTINCT:
        return past
    for end in range(len(past), 0, -DAY):
        day = past[max(end - DAY, 0) : end]
        if np.isfinite(day).any():
            median = float(np.nanmedian(day))
            if _distance(convert(median), level) < _distance(median, level):
                return np.where(np.arange(len(past)) < end + DAY, np.nan, past)
    return past
