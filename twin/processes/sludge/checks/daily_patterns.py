"""A signal's last believed days, as the measure of what is usual for it at each time of day."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from twin.basics.arrays import Floats
from twin.basics.slots import SLOTS_PER_DAY
from twin.processes.contract import SavedArray

KEPT_DAYS = 7
USUAL_DAYS = 3  # the usual level is the median of the newest days, so one storm or upset is no part of it
# Before several days are known, they are taken to differ by this share of the swing within a day, because a plant that
# answers strongly to the daily load also does so to a heavier day. That guess weighs as much as so many comparisons.
SCATTER_BY_SWING, GUESS_WEIGHT = 0.8, 4


@dataclass
class DailyPattern:
    days: SavedArray = field(
        default_factory=lambda: np.full((KEPT_DAYS, SLOTS_PER_DAY), np.nan)
    )  # [newest first, time of day]

    def learn(self, slot: int, value: float) -> None:
        self.days[:, slot % SLOTS_PER_DAY] = [value, *self.days[:-1, slot % SLOTS_PER_DAY]]

    def same_hours(self, slot: int, slots: int) -> Floats:
        """[day, slot] for the times of day of the last slots up to ``slot``."""
        return np.asarray(self.days[:, np.arange(slot + 1 - slots, slot + 1) % SLOTS_PER_DAY])

    def usual(self, slot: int, slots: int) -> Floats:
        """The usual reading in each of the last slots. Of two days the lower counts."""
        ordered = np.sort(self.same_hours(slot, slots)[:USUAL_DAYS], axis=0)
        return np.asarray(np.where(np.isnan(ordered[-1]), ordered[0], ordered[1]))

    def scatter(self, slot: int, slots: int, floor: float, skipped_days: int) -> float:
        """By how much a new day's mean over so many slots may differ from the usual one, as a standard deviation.

        It is that of the logarithm, taken after adding ``floor`` so that values near zero do not dominate. The newest
        days can be skipped, as when they hold an upset.
        """
        blocks = self.same_hours(slot, SLOTS_PER_DAY).reshape(KEPT_DAYS, -1, slots).mean(axis=2)[skipped_days:]
        levels = np.ma.masked_invalid(np.log(np.maximum(blocks, 0) + floor))
        if not levels.count():
            return math.inf
        means = levels.mean(axis=0)
        guess = SCATTER_BY_SWING * float(means.std())
        squares, freedom = float(((levels - means) ** 2).sum()), levels.count() - means.count()
        days = levels.count() / means.count()
        return math.sqrt((squares + GUESS_WEIGHT * guess**2) / (freedom + GUESS_WEIGHT) * (1 + 1 / days))
