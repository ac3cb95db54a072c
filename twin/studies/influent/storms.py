"""How a day's rain falls within it. Each day keeps its total, and each hour too.

The depth and the season say how many hours are wet. They are those in which a slowly varying, hidden storminess is
highest, and their shares rise with it. Quarter hours lean towards the wetter neighbouring hour, as in Ormsbee (1989).
"""

from __future__ import annotations

from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.optimize import brentq, least_squares
from scipy.special import expit, logit

from twin.basics.arrays import Floats
from twin.studies.influent.daily_rain import WET
from twin.studies.influent.parts import Memory, Moderate, Part, lag_one, red_noise, seasons

FEWEST_WET_DAYS = 40
TRIAL_DAYS = 6_000  # that are disaggregated for each trial of a fit, at least
BURSTS = 0.75  # gives a year's wettest quarter hour a little over half the depth of its wettest hour
Unevenness = Annotated[float, Field(ge=0, le=5)]


class Storms(Part):
    duration: Annotated[list[Moderate], Field(min_length=5, max_length=5)]  # logit of the wet share, on ``_causes``
    duration_spread: Unevenness
    persistence: Memory  # of the storminess, from hour to hour
    peakedness: Unevenness  # the weight of the storminess in the logarithm of an hour's share
    roughness: Unevenness  # and that of chance

    def hours(self, noons: Floats, depths: Floats, generator: np.random.Generator) -> Floats:
        """[days, 24]"""
        days, wet = len(depths), depths > 0
        storminess = red_noise(generator.standard_normal(days * 24), self.persistence).reshape(days, 24)[wet]
        chance = generator.standard_normal((days, 25))[wet]
        share = expit(_causes(noons[wet], depths[wet]) @ self.duration + self.duration_spread * chance[:, 24])
        count = np.clip(np.ceil(24 * share), 1, np.ceil(depths[wet] / WET).clip(1, 24)).astype(int)
        least = np.take_along_axis(np.sort(storminess), 24 - count[:, None], axis=1)
        weights = (storminess >= least) * np.exp(self.peakedness * storminess + self.roughness * chance[:, :24])
        hours = np.zeros((days, 24))
        hours[wet] = weights * (depths[wet] / weights.sum(axis=1))[:, None]
        return hours


# Rounded from a fit to the English Midlands, without its seasons.
FRONTAL = Storms(duration=[-2.3, 0.8, 0, 0, 0], duration_spread=0.6, persistence=0.95, peakedness=3.4, roughness=0.5)


def quarters(hours: Floats, bursts: float, generator: np.random.Generator) -> Floats:
    """[hours, 4]. ``bursts`` is the spread of the logarithm of a quarter hour's share."""
    wet, padded = np.flatnonzero(hours > 0), np.pad(np.nan_to_num(hours), 1)
    around = np.column_stack([padded[wet], padded[wet + 1], padded[wet + 2]])
    weights = around @ np.array([[3, 1, 0, 0], [5, 7, 7, 5], [0, 0, 1, 3]])
    weights *= np.exp(bursts * generator.standard_normal((len(hours), 4))[wet])
    split = np.zeros((len(hours), 4))
    split[wet] = weights * (hours[wet] / weights.sum(axis=1))[:, None]
    return split


def _causes(noons: Floats, depths: Floats) -> Floats:
    """A constant, the logarithm of the depth and its square, and the year's sine and cosine."""
    size = np.log(depths.clip(WET, 50))
    return np.column_stack([np.ones(len(size)), size, size**2, seasons(noons)[:, [1, 3]]])


def _texture(hours: Floats) -> Floats:
    """How wet hours cling together, how uneven they are, and how alike neighbours are."""
    series = hours.ravel()
    return np.array([lag_one(np.sign(series)), np.log(series.std()), lag_one(series)])


def fit_storms(noons: Floats, hours: Floats) -> Storms | None:
    """The duration by regression, and the rest by simulated moments on the record's own daily totals."""
    complete = np.isfinite(hours).all(axis=1)
    noons, hours = noons[complete], hours[complete]
    depths = hours.sum(axis=1)
    if (wet := depths >= WET).sum() < FEWEST_WET_DAYS:
        return None
    causes, shares = _causes(noons[wet], depths[wet]), logit(((hours[wet] > 0).sum(axis=1) - 0.5) / 24)
    leaning = np.diag([0.0, 0.0, 5.0, 5.0, 5.0])  # towards no curvature and no seasons
    duration = np.linalg.solve(causes.T @ causes + leaning, causes.T @ shares)
    spread, observed, copies = float(np.std(shares - causes @ duration)), _texture(hours), TRIAL_DAYS // len(depths) + 1

    def storms(free: Floats) -> Storms:
        named = dict(zip(("persistence", "peakedness", "roughness"), free.tolist(), strict=True))
        return Storms(duration=duration.tolist(), duration_spread=spread, **named)

    def misfit(free: Floats) -> Floats:
        trial = storms(free).hours(np.tile(noons, copies), np.tile(depths, copies), np.random.default_rng(0))
        return _texture(trial) - observed

    start = [FRONTAL.persistence, FRONTAL.peakedness, FRONTAL.roughness]
    return storms(least_squares(misfit, start, bounds=(0, [0.98, 5, 3]), diff_step=0.03, xtol=1e-2, max_nfev=15).x)


def fit_bursts(observed: Floats) -> float | None:
    """From [hours, 4], so that quarter hours vary as much as they did."""
    observed = observed[np.isfinite(observed).all(axis=1)]
    if np.count_nonzero(hours := observed.sum(axis=1)) < 5 * FEWEST_WET_DAYS:
        return None

    def excess(bursts: float) -> float:
        return float(np.sum(quarters(hours, bursts, np.random.default_rng(0)) ** 2) - np.sum(observed**2))

    return 0.0 if excess(0) >= 0 else 5.0 if excess(5) <= 0 else float(brentq(excess, 0, 5, xtol=0.01))
