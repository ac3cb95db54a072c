"""Disaggregates daily rain to hours, and hours to quarter hours. Each day and each hour keeps its total.

A day's depth and the season decide how many of its hours are wet. The wet hours are those in which a latent AR(1)
variable, the storminess, is highest, and their shares of the rain rise with it. Within an hour, more rain falls
towards the wetter neighbouring hour, as in Ormsbee (1989).
"""

from __future__ import annotations

from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.optimize import brentq, least_squares
from scipy.special import expit, logit

from twin.basics.arrays import Floats
from twin.studies.influent.daily_rain import WET_DAY_DEPTH
from twin.studies.influent.parts import Autocorrelation, Coefficient, Part, lag_one, red_noise, seasons

MIN_WET_DAYS = 40  # needed for a fit; an assumption
TRIAL_DAYS = 6_000  # at least this many days are disaggregated in each trial of a fit; an assumption
# The default for ``quarters``. It gives a year's wettest quarter hour a little over half of its wettest hour's depth.
BURSTS = 0.75
Unevenness = Annotated[float, Field(ge=0, le=5)]


class Storms(Part):
    """The parameters of the disaggregation from days to hours. All are dimensionless."""

    # Regression coefficients of the logit of the fraction of wet hours, on the terms of ``_predictors``.
    duration: Annotated[list[Coefficient], Field(min_length=5, max_length=5)]
    duration_spread: Unevenness  # standard deviation of that regression's residuals
    persistence: Autocorrelation  # of the storminess, from hour to hour
    peakedness: Unevenness  # the weight of the storminess in the logarithm of an hour's share of the rain
    roughness: Unevenness  # the weight of white noise in that logarithm

    def hours(self, noons: Floats, depths: Floats, generator: np.random.Generator) -> Floats:
        """Hourly rain (mm) as [days, 24], from daily ``depths`` (mm)."""
        days = len(depths)
        wet = depths > 0
        storminess = red_noise(generator.standard_normal(days * 24), self.persistence).reshape(days, 24)[wet]
        noise = generator.standard_normal((days, 25))[wet]
        share = expit(_predictors(noons[wet], depths[wet]) @ self.duration + self.duration_spread * noise[:, 24])
        count = np.clip(np.ceil(24 * share), 1, np.ceil(depths[wet] / WET_DAY_DEPTH).clip(1, 24)).astype(int)
        threshold = np.take_along_axis(np.sort(storminess), 24 - count[:, None], axis=1)
        weights = (storminess >= threshold) * np.exp(self.peakedness * storminess + self.roughness * noise[:, :24])
        hours = np.zeros((days, 24))
        hours[wet] = weights * (depths[wet] / weights.sum(axis=1))[:, None]
        return hours


# Rounded from a fit to the English Midlands, without its seasons.
FRONTAL = Storms(duration=[-2.3, 0.8, 0, 0, 0], duration_spread=0.6, persistence=0.95, peakedness=3.4, roughness=0.5)


def quarters(hours: Floats, bursts: float, generator: np.random.Generator) -> Floats:
    """Splits hourly rain (mm) into [hours, 4]. ``bursts`` is the standard deviation of the log of a quarter's share."""
    wet = np.flatnonzero(hours > 0)
    padded = np.pad(np.nan_to_num(hours), 1)
    around = np.column_stack([padded[wet], padded[wet + 1], padded[wet + 2]])
    # Linear interpolation from the middles of the previous, this and the next hour to each quarter's, in eighths.
    weights = around @ np.array([[3, 1, 0, 0], [5, 7, 7, 5], [0, 0, 1, 3]])
    weights *= np.exp(bursts * generator.standard_normal((len(hours), 4))[wet])
    split = np.zeros((len(hours), 4))
    split[wet] = weights * (hours[wet] / weights.sum(axis=1))[:, None]
    return split


def _predictors(noons: Floats, depths: Floats) -> Floats:
    """A constant, the logarithm of the depth and its square, and the year's sine and cosine."""
    size = np.log(depths.clip(WET_DAY_DEPTH, 50))
    return np.column_stack([np.ones(len(size)), size, size**2, seasons(noons)[:, [1, 3]]])


def _moments(hours: Floats) -> Floats:
    """The moments that a fit matches.

    They are the lag-1 autocorrelation of being wet, and the log standard deviation and autocorrelation of the depth.
    """
    series = hours.ravel()
    return np.array([lag_one(np.sign(series)), np.log(series.std()), lag_one(series)])


def fit_storms(noons: Floats, hours: Floats) -> Storms | None:
    """Fits hourly rain (mm, [days, 24]), or gives None if it has too few wet days.

    The duration is fitted by ridge regression. The rest is fitted by the method of simulated moments, which
    disaggregates the record's own daily totals.
    """
    complete = np.isfinite(hours).all(axis=1)
    noons = noons[complete]
    hours = hours[complete]
    depths = hours.sum(axis=1)
    wet = depths >= WET_DAY_DEPTH
    if wet.sum() < MIN_WET_DAYS:
        return None
    predictors = _predictors(noons[wet], depths[wet])
    wet_logits = logit(((hours[wet] > 0).sum(axis=1) - 0.5) / 24)
    ridge = np.diag([0.0, 0.0, 5.0, 5.0, 5.0])  # shrinks the curvature and the seasonal terms towards zero
    duration = np.linalg.solve(predictors.T @ predictors + ridge, predictors.T @ wet_logits)
    spread = float(np.std(wet_logits - predictors @ duration))
    observed = _moments(hours)
    copies = TRIAL_DAYS // len(depths) + 1

    def storms(free: Floats) -> Storms:
        named = dict(zip(("persistence", "peakedness", "roughness"), free.tolist(), strict=True))
        return Storms(duration=duration.tolist(), duration_spread=spread, **named)

    def misfit(free: Floats) -> Floats:
        trial = storms(free).hours(np.tile(noons, copies), np.tile(depths, copies), np.random.default_rng(0))
        return _moments(trial) - observed

    start = [FRONTAL.persistence, FRONTAL.peakedness, FRONTAL.roughness]
    return storms(least_squares(misfit, start, bounds=(0, [0.98, 5, 3]), diff_step=0.03, xtol=1e-2, max_nfev=15).x)


def fit_bursts(observed: Floats) -> float | None:
    """The ``bursts`` that reproduce the variance of ``observed`` rain (mm, [hours, 4]). None with too few wet hours."""
    observed = observed[np.isfinite(observed).all(axis=1)]
    hours = observed.sum(axis=1)
    if np.count_nonzero(hours) < 5 * MIN_WET_DAYS:
        return None

    def excess(bursts: float) -> float:
        return float(np.sum(quarters(hours, bursts, np.random.default_rng(0)) ** 2) - np.sum(observed**2))

    if excess(0) >= 0:
        return 0.0
    if excess(5) <= 0:
        return 5.0
    return float(brentq(excess, 0, 5, xtol=0.01))
