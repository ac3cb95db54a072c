"""A time series with a value for each 15-minute slot, which can be written in any order."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from twin.basics.arrays import Floats
from twin.basics.slots import Slots
from twin.processes.contract import SavedArray


@dataclass
class SlotSeries:
    first: int = 0  # the slot of the first value
    values: SavedArray = field(default_factory=lambda: np.empty(0, np.float32))

    @property
    def slots(self) -> Slots:
        return self.first + np.arange(len(self.values))

    def at(self, slots: Slots) -> Floats:
        """NaN where nothing was written."""
        if not len(self.values):
            return np.full(slots.shape, np.nan)
        index = slots - self.first
        within = (index >= 0) & (index < len(self.values))
        return np.where(within, self.values.take(index, mode="clip"), np.nan).astype(float)

    def put(self, slots: Slots, values: Floats | float) -> None:
        """Write values, and extend the series with NaN as far as needed."""
        if not len(slots):
            return
        if not len(self.values):
            self.first = int(slots.min())
        before = max(self.first - int(slots.min()), 0)
        after = max(int(slots.max()) + 1 - self.first - len(self.values), 0)
        if before or after:
            self.values = np.concatenate([np.full(before, np.nan), self.values, np.full(after, np.nan)], dtype="f4")
            self.first -= before
        self.values[slots - self.first] = values

    def drop_before(self, slot: int) -> None:
        if slot > self.first:
            self.values = self.values[slot - self.first :]
            self.first = slot


def mean_of_latest(values: Floats, count: int) -> Floats:
    """For each position, the mean of the last ``count`` known values up to it; NaN before the first."""
    known = np.isfinite(values)
    sums = np.concatenate([[0.0], np.cumsum(values[known])])
    seen = np.cumsum(known)
    used = np.minimum(seen, count)
    return np.asarray(np.where(seen > 0, (sums[seen] - sums[seen - used]) / np.maximum(used, 1), np.nan))
