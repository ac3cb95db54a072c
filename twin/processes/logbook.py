"""The last weeks of a process as 15-minute values, from which daily patterns and statistical forecasts are learned."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from zoneinfo import ZoneInfo

import numpy as np

from twin.basics.arrays import Floats
from twin.basics.slots import SLOTS_PER_DAY, Slots, days_before
from twin.processes.contract import SavedArray

# The slots that are kept by default. An assumption.
KEPT = 53 * SLOTS_PER_DAY
# The days from which the daily pattern is taken: one of each weekday.
PATTERN_DAYS = 7


def clipping(signal: str) -> str:
    """The column that is 1 where a probe was at the top of its range."""
    return f"clipped {signal}"


def median_of_known(values: Floats) -> Floats:
    """The median along the first axis, without the NaNs; many times faster than numpy's on short axes."""
    ordered = np.sort(values, axis=0)  # NaN sorts last
    count = np.isfinite(values).sum(axis=0, keepdims=True)
    middles = (np.take_along_axis(ordered, index, 0)[0] for index in (np.maximum(count - 1, 0) // 2, count // 2))
    return np.asarray(sum(middles) / 2)


@dataclass
class Logbook:
    """Named columns with a value for each slot. They are written in order of time."""

    last: int = 0  # the newest slot
    columns: dict[str, SavedArray] = field(default_factory=dict)  # each ends with the slot ``last``
    kept: int = KEPT  # the most slots in a column

    def write(self, slot: int, values: Mapping[str, float]) -> None:
        """Append a slot. Slots that were skipped, and columns without a value, get NaN."""
        skipped = np.full(min(slot - self.last - 1, self.kept), np.nan)
        for name in {**self.columns, **values}:
            past = [self.columns[name], skipped] if name in self.columns else []
            self.columns[name] = np.concatenate([*past, [values.get(name, np.nan)]], dtype=np.float32)[-self.kept :]
        self.last = slot

    def revise(self, name: str, slots: Slots, values: Floats) -> None:
        """Overwrite those of the slots that are still kept. The column is copied first, as a job may be using it."""
        column = self.columns[name] = self.columns[name].copy()
        index = slots - (self.last + 1 - len(column))
        column[index[index >= 0]] = values[index >= 0]

    def at(self, name: str, slots: Slots) -> Floats:
        """NaN where nothing was written."""
        column = self.columns.get(name)
        if column is None:
            return np.full(slots.shape, np.nan)
        index = slots - (self.last + 1 - len(column))
        within = (index >= 0) & (index < len(column))
        return np.where(within, column.take(index, mode="clip"), np.nan).astype(float)

    def usual(self, name: str, slots: Slots, zone: ZoneInfo, otherwise: float = np.nan) -> Floats:
        """The median at the same local time of day over the week before each slot."""
        past = self.at(name, days_before(slots, np.arange(1, PATTERN_DAYS + 1), zone))
        return np.nan_to_num(median_of_known(past), nan=otherwise)
