"""Daily rain after Richardson (1981): for each month, a Markov chain of wet and dry days with gamma-distributed depths.

That model alone underestimates the variability between years. So the depths of consecutive wet days are correlated
here, and each year's depths are multiplied by a random factor.
"""

from __future__ import annotations

from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.special import gammaincinv, ndtr, ndtri
from scipy.stats import rankdata

from twin.basics.arrays import Flags, Floats
from twin.studies.influent.parts import Autocorrelation, Part, Positive, Probability, lag_one, months, red_noise

WET_DAY_DEPTH = 0.099  # mm; just under 0.1 mm, so that a day with exactly that depth counts as wet
# The values of the following constants are assumptions.
SHRINKAGE_DAYS = 10  # each month's estimate is shrunk towards the year's, which has the weight of this many days
MIN_DAYS_PER_MONTH = 15
MIN_WET_DAYS = 20  # in the whole record, which needs as many dry days too
MIN_YEARS = 10  # needed to estimate the variability between years
TRIAL_YEARS = 400  # generated to find the variability that the model has without a yearly factor


class Month(Part):
    """The transition probabilities and the gamma distribution of one month."""

    wet_after_dry: Probability
    wet_after_wet: Probability
    shape: Positive
    scale: Positive  # mm, of the depth above ``WET_DAY_DEPTH``


class DailyRain(Part):
    months: Annotated[list[Month], Field(min_length=12, max_length=12)]
    memory: Autocorrelation  # of the depths' normal scores, from day to day
    yearly_spread: Probability  # standard deviation of the logarithm of a year's factor

    def generate(self, noons: Floats, generator: np.random.Generator) -> Floats:
        """The depth (mm) of each day, with one yearly factor for all. The day before the first is taken as dry."""
        table = np.array([[m.wet_after_dry, m.wet_after_wet, m.shape, m.scale] for m in self.months])[months(noons)]
        wet = [False]
        for chances, uniform in zip(table.tolist(), generator.random(len(noons)).tolist(), strict=True):
            wet.append(uniform < chances[wet[-1]])
        probabilities = ndtr(red_noise(generator.standard_normal(len(noons)), self.memory))
        factor = generator.lognormal(-(self.yearly_spread**2) / 2, self.yearly_spread)
        shapes = table[:, 2]
        scales = table[:, 3]
        return np.asarray(wet[1:] * (WET_DAY_DEPTH + factor * scales * gammaincinv(shapes, probabilities)))


# 768 mm on 152 days a year, as at Eindhoven in Table 1 of Talebizadeh et al. The rest is assumed.
TEMPERATE = DailyRain(
    months=[Month(wet_after_dry=0.25, wet_after_wet=0.65, shape=0.7, scale=7.08)] * 12, memory=0.15, yearly_spread=0.1
)


def fit_daily_rain(noons: Floats, depths: Floats) -> DailyRain | None:
    """Fits daily ``depths`` (mm, NaN in gaps) by the method of moments, which preserves the yearly total.

    Returns None unless the record covers every month and has enough wet and dry days.
    """
    month = months(noons)
    known = np.isfinite(depths)
    wet = depths >= WET_DAY_DEPTH
    paired = known & np.append(False, known[:-1])
    yesterday_wet = np.append(False, wet[:-1])
    after_dry = paired & ~yesterday_wet
    after_wet = paired & yesterday_wet
    if np.bincount(month[paired], minlength=12).min() < MIN_DAYS_PER_MONTH:
        return None
    if min(after_dry.sum(), after_wet.sum()) < MIN_WET_DAYS:
        return None

    def monthly_mean(values: Floats, among: Flags) -> Floats:
        sums = np.bincount(month[among], values[among], 12)
        counts = np.bincount(month[among], minlength=12)
        return np.asarray((sums + SHRINKAGE_DAYS * values[among].mean()) / (counts + SHRINKAGE_DAYS))

    mean = monthly_mean(depths - WET_DAY_DEPTH, wet) + 1e-6
    variance = np.maximum(monthly_mean((depths - WET_DAY_DEPTH) ** 2, wet) - mean**2, 1e-3 * mean**2)
    wet_after_dry = monthly_mean(wet.astype(float), after_dry)
    wet_after_wet = monthly_mean(wet.astype(float), after_wet)
    rows = np.transpose([wet_after_dry, wet_after_wet, mean**2 / variance, variance / mean])
    table = [Month(**dict(zip(Month.model_fields, row, strict=True))) for row in rows]
    normal_scores = np.full(len(depths), np.nan)
    normal_scores[wet] = ndtri(rankdata(depths[wet] / mean[month[wet]]) / (wet.sum() + 1))
    model = DailyRain(months=table, memory=np.nan_to_num(lag_one(normal_scores)).clip(0, 0.9), yearly_spread=0)
    return model.model_copy(update={"yearly_spread": _yearly_spread(model, noons, depths)})


def whole_years(depths: Floats) -> Floats:
    """The consecutive blocks of 365 days of which over 95 % are known, as [years, days]."""
    years = depths[: len(depths) // 365 * 365].reshape(-1, 365)
    return np.asarray(years[np.isfinite(years).mean(axis=1) > 0.95])


def _yearly_spread(model: DailyRain, noons: Floats, depths: Floats) -> float:
    """The spread of the lognormal yearly factor that gives ``model`` the record's variability between years."""
    years = whole_years(depths)
    if len(years) < MIN_YEARS:
        return TEMPERATE.yearly_spread
    trial = whole_years(model.generate(np.tile(noons[:365], TRIAL_YEARS), np.random.default_rng(0)))

    def relative_variance(means: Floats) -> np.floating:
        return np.var(means, ddof=1) / means.mean() ** 2

    observed = relative_variance(np.nanmean(years, axis=1))
    generated = relative_variance(trial.mean(axis=1))
    return float(np.clip(np.log((1 + observed) / (1 + generated)), 0, 1) ** 0.5)
