"""Daily mean temperatures in °C.

The air's depends on the season and on rain. The wastewater's is a regression on the smoothed air temperature.
"""

from __future__ import annotations

from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.signal import lfilter

from twin.basics.arrays import Floats
from twin.studies.influent.parts import (
    Autocorrelation,
    Coefficient,
    NonNegative,
    Part,
    Seasonal,
    lag_one,
    months,
    red_noise,
    seasons,
)

# The values of these constants are assumptions.
LAGS = (1.0, 2.0, 4.0, 7.0, 10.0, 15.0, 22.0, 30.0, 45.0)  # days; the smoothing time constants that a fit tries
MIN_DAYS = 10  # of data in a month for the air, and in the whole record for the wastewater
MIN_AIR_RANGE = 8.0  # °C that the smoothed air temperature must span for a slope to be fitted
COLDEST = 2.0  # °C; generated wastewater temperatures are clipped to this range
WARMEST = 40.0


class Air(Part):
    """Air temperature: a seasonal mean, a shift on wet days, and AR(1) noise."""

    mean: Seasonal
    wet_shift: Seasonal  # a wet day minus a dry one
    spread: Seasonal  # standard deviation of the noise
    memory: Autocorrelation

    def generate(self, noons: Floats, wet: Floats, generator: np.random.Generator) -> Floats:
        """Daily air temperature (°C). ``wet`` is 1 or 0 for each day, minus the fraction of wet days."""
        terms = seasons(noons)
        noise = red_noise(generator.standard_normal(len(noons)), self.memory)
        return np.asarray(terms @ self.mean + wet * (terms @ self.wet_shift) + noise * (terms @ self.spread).clip(0))


class Water(Part):
    """Wastewater temperature: linear in the smoothed air temperature, plus AR(1) noise."""

    intercept: Coefficient  # °C
    slope: Coefficient
    lag: Annotated[float, Field(ge=1, le=60)]  # days over which the ground smooths the air's temperature
    spread: NonNegative  # °C; standard deviation of the noise
    memory: Autocorrelation

    def generate(self, air: Air, noons: Floats, daily_air: Floats, generator: np.random.Generator) -> Floats:
        noise = self.spread * red_noise(generator.standard_normal(len(noons)), self.memory)
        return (self.intercept + self.slope * _smoothed(air, noons, daily_air, self.lag) + noise).clip(COLDEST, WARMEST)


# Assumed for north-western Europe: air from 3 °C in January to 18 °C in July, and wastewater from 11 to 19 °C.
MARITIME = Air(mean=[10.5, -2.5, 0, -7, 0], wet_shift=[0] * 5, spread=[3, 0, 0, 0, 0], memory=0.8)
BURIED = Water(intercept=9.2, slope=0.55, lag=15, spread=0.6, memory=0.8)


def _smoothed(air: Air, noons: Floats, daily_air: Floats, lag: float) -> Floats:
    """The air temperature (°C), exponentially smoothed over ``lag`` days.

    Gaps, and a warm-up year before the first day, are filled with the seasonal mean.
    """
    usual = seasons(np.append(noons[0] - 86_400.0 * np.arange(365, 0, -1), noons)) @ air.mean
    usual[365:] = np.where(np.isfinite(daily_air), daily_air, usual[365:])
    return np.asarray(lfilter([1 / lag], [1, 1 / lag - 1], usual)[365:])


def _autocorrelation(residuals: Floats, otherwise: float) -> float:
    return float(np.clip(np.nan_to_num(lag_one(residuals), nan=otherwise), 0, 0.99))


def fit_air(noons: Floats, values: Floats, wet: Floats) -> Air | None:
    """Fits daily means (°C) by ridge regression, or gives None unless the record covers eleven months of the year.

    ``wet`` is 1, 0 or NaN for each day.
    """
    known = np.isfinite(values)
    terms = seasons(noons)
    if (np.bincount(months(noons[known]), minlength=12) >= MIN_DAYS).sum() < 11:
        return None
    wet = np.nan_to_num(wet - np.nanmean(wet)) if np.isfinite(wet).any() else np.zeros(len(wet))
    predictors = np.hstack([terms, terms * wet[:, None]])
    ridge = np.diag([0.0] * 5 + [5.0] * 5)  # shrinks the shift of wet days towards zero
    weights = np.linalg.solve(predictors[known].T @ predictors[known] + ridge, predictors[known].T @ values[known])
    residuals = values - predictors @ weights
    # A normal variable's standard deviation is sqrt(pi / 2) times its mean absolute deviation.
    spread = np.linalg.lstsq(terms[known], np.abs(residuals[known]) * (np.pi / 2) ** 0.5)[0]
    memory = _autocorrelation(residuals / (terms @ spread).clip(0.1), MARITIME.memory)
    return Air(mean=weights[:5].tolist(), wet_shift=weights[5:].tolist(), spread=spread.tolist(), memory=memory)


def fit_water(air: Air, noons: Floats, daily_air: Floats, values: Floats) -> tuple[Water, bool] | None:
    """Fits daily wastewater temperatures (°C) to those of the air, which may have gaps. None with too few days.

    The flag says whether the slope and the lag were fitted too. Otherwise they are the defaults.
    """
    known = np.isfinite(values)
    if known.sum() < MIN_DAYS:
        return None
    sloped = bool(np.ptp(_smoothed(air, noons, daily_air, BURIED.lag)[known]) > MIN_AIR_RANGE)
    fits = []
    for lag in LAGS if sloped else (BURIED.lag,):
        smooth = _smoothed(air, noons, daily_air, lag)
        slope = np.polyfit(smooth[known], values[known], 1)[0] if sloped else BURIED.slope
        rest = values - slope * smooth
        memory = _autocorrelation(rest, BURIED.memory)
        fits.append(Water(intercept=np.nanmean(rest), slope=slope, lag=lag, spread=np.nanstd(rest), memory=memory))
    return min(fits, key=lambda fit: fit.spread), sloped
