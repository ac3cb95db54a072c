"""Daily rain after Richardson (1981): a Markov chain of wet and dry days, and gamma depths, for each month."""

from __future__ import annotations

from typing import Annotated

import numpy as np
from pydantic import Field

from twin.influent.parts import Chance, Mask, Part, Positive, months
from twin.plant.distributions import Floats

WET = 0.099  # mm. A day with 0.1 mm is wet
POOLED = 10  # days of the whole year that each month's estimates lean on
FEWEST_DAYS, FEWEST_WET_DAYS = 15, 20  # in each month, and in all


class Month(Part):
    wet_after_dry: Chance
    wet_after_wet: Chance
    shape: Positive
    scale: Positive  # mm, of the depth above ``WET``


class DailyRain(Part):
    months: Annotated[list[Month], Field(min_length=12, max_length=12)]

    def generate(self, noons: Floats, generator: np.random.Generator) -> Floats:
        """The first day follows a dry one."""
        table = np.array([[m.wet_after_dry, m.wet_after_wet, m.shape, m.scale] for m in self.months])[months(noons)]
        wet = [False]
        for chances, luck in zip(table.tolist(), generator.random(len(noons)).tolist(), strict=True):
            wet.append(luck < chances[wet[-1]])
        return np.asarray(wet[1:] * (WET + generator.gamma(table[:, 2], table[:, 3])))


# 768 mm on 152 days a year, as at Eindhoven in Table 1 of Talebizadeh et al. The persistence and shape are assumed.
TEMPERATE = DailyRain(months=[Month(wet_after_dry=0.25, wet_after_wet=0.65, shape=0.7, scale=7.08)] * 12)


def fit_daily_rain(noons: Floats, depths: Floats) -> DailyRain | None:
    """By moments, which keep the yearly total. None unless the record shows every month."""
    month, known, wet = months(noons), np.isfinite(depths), depths >= WET
    paired = known & np.append(False, known[:-1])
    after_wet = np.append(False, wet[:-1])
    cases = paired & ~after_wet, paired & after_wet
    if np.bincount(month[paired], minlength=12).min() < FEWEST_DAYS or min(map(np.sum, cases)) < FEWEST_WET_DAYS:
        return None

    def monthly(values: Floats, among: Mask) -> Floats:
        sums, counts = np.bincount(month[among], values[among], 12), np.bincount(month[among], minlength=12)
        return np.asarray((sums + POOLED * values[among].mean()) / (counts + POOLED))

    mean = monthly(depths - WET, wet) + 1e-6
    variance = np.maximum(monthly((depths - WET) ** 2, wet) - mean**2, 1e-3 * mean**2)
    columns = *(monthly(wet.astype(float), case) for case in cases), mean**2 / variance, variance / mean
    return DailyRain(months=[Month(**dict(zip(Month.model_fields, row, strict=True))) for row in np.transpose(columns)])
