"""Daily mean temperatures in °C: the air's by season and rain, and the wastewater's by regression on the air's."""

from __future__ import annotations

from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.signal import lfilter

from twin.basics.arrays import Floats
from twin.studies.influent.parts import Memory, Moderate, Part, Seasonal, Size, lag_one, months, red_noise, seasons

LAGS = (1.0, 2.0, 4.0, 7.0, 10.0, 15.0, 22.0, 30.0, 45.0)  # days
FEWEST_DAYS = 10
TELLING_SWING = 8.0  # °C that the smoothed air must span for a slope to be fitted
COLDEST, WARMEST = 2.0, 40.0


class Air(Part):
    mean: Seasonal
    wet_shift: Seasonal  # of a wet day against a dry one
    spread: Seasonal
    memory: Memory

    def generate(self, noons: Floats, wet: Floats, generator: np.random.Generator) -> Floats:
        """``wet`` is 1 or 0 for each day, less the share of wet days."""
        terms, noise = seasons(noons), red_noise(generator.standard_normal(len(noons)), self.memory)
        return np.asarray(terms @ self.mean + wet * (terms @ self.wet_shift) + noise * (terms @ self.spread).clip(0))


class Water(Part):
    intercept: Moderate
    slope: Moderate
    lag: Annotated[float, Field(ge=1, le=60)]  # days over which the ground smooths the air's temperature
    spread: Size
    memory: Memory

    def generate(self, air: Air, noons: Floats, weather: Floats, generator: np.random.Generator) -> Floats:
        noise = self.spread * red_noise(generator.standard_normal(len(noons)), self.memory)
        return (self.intercept + self.slope * _smoothed(air, noons, weather, self.lag) + noise).clip(COLDEST, WARMEST)


# Assumed for north-western Europe: air from 3 °C in January to 18 °C in July, and wastewater from 11 to 19 °C.
MARITIME = Air(mean=[10.5, -2.5, 0, -7, 0], wet_shift=[0] * 5, spread=[3, 0, 0, 0, 0], memory=0.8)
BURIED = Water(intercept=9.2, slope=0.55, lag=15, spread=0.6, memory=0.8)


def _smoothed(air: Air, noons: Floats, weather: Floats, lag: float) -> Floats:
    """Gaps, and the year before the first day, have their season's mean."""
    usual = seasons(np.append(noons[0] - 86_400.0 * np.arange(365, 0, -1), noons)) @ air.mean
    usual[365:] = np.where(np.isfinite(weather), weather, usual[365:])
    return np.asarray(lfilter([1 / lag], [1, 1 / lag - 1], usual)[365:])


def _memory(residuals: Floats, otherwise: float) -> float:
    return float(np.clip(np.nan_to_num(lag_one(residuals), nan=otherwise), 0, 0.99))


def fit_air(noons: Floats, values: Floats, wet: Floats) -> Air | None:
    """``wet`` is 1, 0 or NaN for each day. None unless the record shows eleven months."""
    known, terms = np.isfinite(values), seasons(noons)
    if (np.bincount(months(noons[known]), minlength=12) >= FEWEST_DAYS).sum() < 11:
        return None
    wet = np.nan_to_num(wet - np.nanmean(wet)) if np.isfinite(wet).any() else np.zeros(len(wet))
    causes = np.hstack([terms, terms * wet[:, None]])
    leaning = np.diag([0.0] * 5 + [5.0] * 5)
    weights = np.linalg.solve(causes[known].T @ causes[known] + leaning, causes[known].T @ values[known])
    residuals = values - causes @ weights
    spread = np.linalg.lstsq(terms[known], np.abs(residuals[known]) * (np.pi / 2) ** 0.5)[0]
    memory = _memory(residuals / (terms @ spread).clip(0.1), MARITIME.memory)
    return Air(mean=weights[:5].tolist(), wet_shift=weights[5:].tolist(), spread=spread.tolist(), memory=memory)


def fit_water(air: Air, noons: Floats, weather: Floats, values: Floats) -> tuple[Water, bool] | None:
    """``weather`` is the air's temperature, with NaN in its gaps. Also says whether the slope could be fitted."""
    known = np.isfinite(values)
    if known.sum() < FEWEST_DAYS:
        return None
    sloped = bool(np.ptp(_smoothed(air, noons, weather, BURIED.lag)[known]) > TELLING_SWING)
    fits = []
    for lag in LAGS if sloped else (BURIED.lag,):
        smooth = _smoothed(air, noons, weather, lag)
        slope = np.polyfit(smooth[known], values[known], 1)[0] if sloped else BURIED.slope
        rest = values - slope * smooth
        memory = _memory(rest, BURIED.memory)
        fits.append(Water(intercept=np.nanmean(rest), slope=slope, lag=lag, spread=np.nanstd(rest), memory=memory))
    return min(fits, key=lambda fit: fit.spread), sloped
