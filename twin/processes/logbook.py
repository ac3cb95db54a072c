"""The last weeks of a process in quarter hours: what the patterns and the learners are made from."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from zoneinfo import ZoneInfo

import numpy as np

from twin.basics.arrays import Floats
from twin.basics.slots import SLOTS_PER_DAY, Slots, days_before
from twin.processes.contract import SavedArray

KEPT = 53 * SLOTS_PER_DAY
PATTERN_DAYS = 7


def clipping(signal: str) -> str:
    """The column that is 1 where a probe was at the top of its range."""
    return f"clipped {signal}"


def median_of_known(values: Floats) -> Floats:
    """The median along the first axis, without the NaNs; many times faster than numpy's on short axes."""
    ordered, known = np.sort(values, axis=0), np.isfinite(values).sum(axis=0, keepdims=True)
    middle = (np.take_along_axis(ordered, index, 0)[0] for index in (np.maximum(known - 1, 0) // 2, known // 2))
    return np.asarray(sum(middle) / 2)


@dataclass
class Logbook:
    last: int = 0
    columns: dict[str, SavedArray] = field(default_factory=dict)  # each ends with the slot ``last``
    kept: int = KEPT

    def write(self, slot: int, values: Mapping[str, float]) -> None:
        skipped = np.full(min(slot - self.last - 1, self.kept), np.nan)
        for name in {**self.columns, **values}:
            past = [self.columns[name], skipped] if name in self.columns else []
            self.columns[name] = np.concatenate([*past, [values.get(name, np.nan)]], dtype=np.float32)[-self.kept :]
        self.last = slot

    def revise(self, name: str, slots: Slots, values: Floats) -> None:
        """Those of the slots that the column holds. Copies that were taken earlier stay as they are."""
        column = self.columns[name] = self.columns[name].copy()
        index = slots - (self.last + 1 - len(column))
        column[index[index >= 0]] = values[index >= 0]

    def at(self, name: str, slots: Slots) -> Floats:
        """NaN where nothing was written."""
        column = self.columns.get(name)
        if column is None:
            return np.full(slots.shape, np.nan)
        index = slots - (self.last + 1 - len(column))
        return np.where((index >= 0) & (index < len(column)), column.take(index, mode="clip"), np.nan).astype(float)

    def usual(self, name: str, slots: Slots, zone: ZoneInfo, otherwise: float = np.nan) -> Floats:
        """The median at the same local time of day over the week before each slot."""
        past = self.at(name, days_before(slots, np.arange(1, PATTERN_DAYS + 1), zone))
        return np.nan_to_num(median_of_known(past), nan=otherwise)
