"""Daily rain after Richardson (1981): a Markov chain of wet and dry days, and gamma depths, for each month.

Alone, that makes years too alike. So the depths of neighbouring wet days are correlated, and each year has a factor.
"""

from __future__ import annotations

from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.special import gammaincinv, ndtr, ndtri
from scipy.stats import rankdata

from twin.basics.arrays import Flags, Floats
from twin.studies.influent.parts import Chance, Memory, Part, Positive, lag_one, months, red_noise

WET = 0.099  # mm. A day with 0.1 mm is wet
POOLED = 10  # days of the whole year that each month's estimates lean on
FEWEST_DAYS, FEWEST_WET_DAYS = 15, 20  # in each month, and in all
FEWEST_YEARS, TRIAL_YEARS = 10, 400  # that show how years differ, and that are generated to compare


class Month(Part):
    wet_after_dry: Chance
    wet_after_wet: Chance
    shape: Positive
    scale: Positive  # mm, of the depth above ``WET``


class DailyRain(Part):
    months: Annotated[list[Month], Field(min_length=12, max_length=12)]
    memory: Memory  # of the depths' normal scores, from day to day
    yearly_spread: Chance  # of the logarithm of a year's factor

    def generate(self, noons: Floats, generator: np.random.Generator) -> Floats:
        """For one year. The first day follows a dry one."""
        table = np.array([[m.wet_after_dry, m.wet_after_wet, m.shape, m.scale] for m in self.months])[months(noons)]
        wet = [False]
        for chances, luck in zip(table.tolist(), generator.random(len(noons)).tolist(), strict=True):
            wet.append(luck < chances[wet[-1]])
        ranks = ndtr(red_noise(generator.standard_normal(len(noons)), self.memory))
        factor = generator.lognormal(-(self.yearly_spread**2) / 2, self.yearly_spread)
        return np.asarray(wet[1:] * (WET + factor * table[:, 3] * gammaincinv(table[:, 2], ranks)))


# 768 mm on 152 days a year, as at Eindhoven in Table 1 of Talebizadeh et al. The rest is assumed.
TEMPERATE = DailyRain(
    months=[Month(wet_after_dry=0.25, wet_after_wet=0.65, shape=0.7, scale=7.08)] * 12, memory=0.15, yearly_spread=0.1
)


def fit_daily_rain(noons: Floats, depths: Floats) -> DailyRain | None:
    """By moments, which keep the yearly total. None unless the record shows every month."""
    month, known, wet = months(noons), np.isfinite(depths), depths >= WET
    paired = known & np.append(False, known[:-1])
    after_wet = np.append(False, wet[:-1])
    cases = paired & ~after_wet, paired & after_wet
    if np.bincount(month[paired], minlength=12).min() < FEWEST_DAYS or min(map(np.sum, cases)) < FEWEST_WET_DAYS:
        return None

    def monthly(values: Floats, among: Flags) -> Floats:
        sums, counts = np.bincount(month[among], values[among], 12), np.bincount(month[among], minlength=12)
        return np.asarray((sums + POOLED * values[among].mean()) / (counts + POOLED))

    mean = monthly(depths - WET, wet) + 1e-6
    variance = np.maximum(monthly((depths - WET) ** 2, wet) - mean**2, 1e-3 * mean**2)
    columns = *(monthly(wet.astype(float), case) for case in cases), mean**2 / variance, variance / mean
    table = [Month(**dict(zip(Month.model_fields, row, strict=True))) for row in np.transpose(columns)]
    scores = np.full(len(depths), np.nan)
    scores[wet] = ndtri(rankdata(depths[wet] / mean[month[wet]]) / (wet.sum() + 1))
    alike = DailyRain(months=table, memory=np.nan_to_num(lag_one(scores)).clip(0, 0.9), yearly_spread=0)
    return alike.model_copy(update={"yearly_spread": _missing_spread(alike, noons, depths)})


def whole_years(depths: Floats) -> Floats:
    """[years, days]: the runs of 365 days that have few gaps."""
    years = depths[: len(depths) // 365 * 365].reshape(-1, 365)
    return np.asarray(years[np.isfinite(years).mean(axis=1) > 0.95])


def _missing_spread(alike: DailyRain, noons: Floats, depths: Floats) -> float:
    if len(years := whole_years(depths)) < FEWEST_YEARS:
        return TEMPERATE.yearly_spread
    made = whole_years(alike.generate(np.tile(noons[:365], TRIAL_YEARS), np.random.default_rng(0))).mean(axis=1)
    observed, generated = (np.var(means, ddof=1) / means.mean() ** 2 for means in (np.nanmean(years, axis=1), made))
    return float(np.clip(np.log((1 + observed) / (1 + generated)), 0, 1) ** 0.5)
