"""Time counted in slots, which are the quarter hours in which sludge lines, sewers and permits advance.

Slot n ends n quarter hours after the start of 1970 (UTC). A ``time`` is in seconds since then.
"""

from __future__ import annotations

import math
from datetime import datetime
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from twin.basics.arrays import Floats
from twin.basics.durations import HOUR, SLOT

SLOTS_PER_HOUR = 4
SLOTS_PER_DAY = 96

Slots = NDArray[np.int64]


def slot_at(time: float) -> int:
    """The last slot that has ended by ``time``."""
    return int(time // SLOT)


def slot_of(time: float) -> int:
    """The slot that a reading belongs to: the first that ends at or after it."""
    return math.ceil(time / SLOT)


def local_clock(slots: Slots, zone: ZoneInfo) -> Floats:
    """The ends of the slots, in seconds since 1970 on the plant's wall clock."""
    hours, hour_of_slot = np.unique(slots * SLOT // HOUR, return_inverse=True)
    offsets = [datetime.fromtimestamp(HOUR * hour, zone).utcoffset() for hour in hours.tolist()]
    offset_seconds = np.array([offset.total_seconds() if offset else 0 for offset in offsets])
    return np.asarray(slots * SLOT + offset_seconds[hour_of_slot])


def days_before(slots: Slots, days: Slots, zone: ZoneInfo) -> Slots:
    """The slots at the same local time, each number of ``days`` earlier. The shape is [days, *slots.shape].

    If a change of daylight saving skipped or repeated that time on such a day, the result is within an hour of it.
    """
    earlier = np.add.outer(-SLOTS_PER_DAY * days, slots)
    if not slots.size:
        return np.asarray(earlier)
    first_day = int(slots.min()) // SLOTS_PER_DAY - int(days.max()) - 1
    offsets = _utc_offsets(zone, first_day, int(slots.max()) // SLOTS_PER_DAY + 1)
    if offsets is None:
        return np.asarray(earlier)
    start = first_day * SLOTS_PER_DAY
    wall_clock = earlier + offsets[slots - start]
    # The offset from UTC depends on the slot that is being sought, so it is looked up twice.
    guess = wall_clock - offsets[earlier - start]
    return np.asarray(wall_clock - offsets[guess - start])


@lru_cache(maxsize=64)
def _utc_offsets(zone: ZoneInfo, first_day: int, last_day: int) -> Slots | None:
    """The offset from UTC, in slots, at each slot of these days. None if the clocks do not change during them."""
    slots = np.arange(first_day * SLOTS_PER_DAY, (last_day + 1) * SLOTS_PER_DAY)
    offsets = (local_clock(slots, zone) // SLOT).astype(np.int64) - slots
    return offsets if np.ptp(offsets) else None


def moving_sum(values: Floats, slots: int) -> Floats:
    """The moving sum over a window of ``slots`` values that ends at each one. The first windows are shorter."""
    sums = np.cumsum(values, dtype=float)
    return sums - np.concatenate([np.zeros(slots), sums])[: len(sums)]


def running_mean(values: Floats, slots: int) -> Floats:
    """The moving mean over the same windows as ``moving_sum``, ignoring NaN. It is zero for a window of only NaN."""
    return np.asarray(moving_sum(np.nan_to_num(values), slots) / np.maximum(moving_sum(np.isfinite(values), slots), 1))
