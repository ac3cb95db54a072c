"""A signal's daily pattern: its last week of accepted readings, from which its usual level at each hour is taken."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from twin.basics.arrays import Floats
from twin.basics.slots import SLOTS_PER_DAY
from twin.processes.contract import SavedArray

KEPT_DAYS = 7
USUAL_DAYS = 3  # the usual level is the median of this many newest days, so that one storm or upset does not count
# Prior for the day-to-day variation, as a fraction of the variation within a day. A plant that responds strongly to the
# daily load cycle also does so to a day with more load. An assumption.
PRIOR_SCATTER = 0.8
PRIOR_DEGREES_OF_FREEDOM = 4  # the weight of that prior; an assumption


@dataclass
class DailyPattern:
    # [days with the newest first, slot of the day]
    days: SavedArray = field(default_factory=lambda: np.full((KEPT_DAYS, SLOTS_PER_DAY), np.nan))

    def learn(self, slot: int, value: float) -> None:
        self.days[:, slot % SLOTS_PER_DAY] = [value, *self.days[:-1, slot % SLOTS_PER_DAY]]

    def same_hours(self, slot: int, slots: int) -> Floats:
        """[day, slot] for the times of day of the last slots up to ``slot``."""
        return np.asarray(self.days[:, np.arange(slot + 1 - slots, slot + 1) % SLOTS_PER_DAY])

    def usual(self, slot: int, slots: int) -> Floats:
        """The usual reading in each of the last ``slots``. With only two days of data, it is the lower of the two."""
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
        prior = PRIOR_SCATTER * float(means.std())
        squares = float(((levels - means) ** 2).sum())
        freedom = levels.count() - means.count()
        days = levels.count() / means.count()
        variance = (squares + PRIOR_DEGREES_OF_FREEDOM * prior**2) / (freedom + PRIOR_DEGREES_OF_FREEDOM)
        return math.sqrt(variance * (1 + 1 / days))
