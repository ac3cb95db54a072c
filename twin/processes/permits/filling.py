"""Plausible values for the time that was neither recorded nor forecast.

The logarithm of the daily mean follows a first-order autoregression. Each member draws its own level, scatter and
persistence from their posterior, so few recorded days give a wide result, and its own seasonal drift.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from twin.basics.arrays import Floats
from twin.processes.permits.ledger import KNOWN, SAMPLES, SPREAD, TEMPERATURE, VALUE, WEIGHT, Indices

# Assumptions, not measurements. Scatters are standard deviations of the logarithm.
_OFFSET = 0.1  # share of the limit that is added before the logarithm, so that zero has one
_PERSISTENCES = np.exp(-1 / np.geomspace(0.5, 30, 12))  # from one day to the next: memories of 0.5 to 30 days
_PRIOR_SCATTER, _PRIOR_DAYS = 0.3, 2
_SEASONAL_SCATTER, _SEASON_DAYS = 0.5, 120
_HOURLY_SCATTER = 0.3
_FURTHEST = np.log(10)  # no day is over ten times the limit and the highest day recorded
_FITTED_DAYS = 90
TEMPERATURE_STEP = 0.5  # K in a day, growing with the root of time


@dataclass(frozen=True)
class Scale:
    """The logarithmic scale on which values are filled in."""

    limit: float

    def level(self, values: Floats) -> Floats:
        return np.asarray(np.log(np.maximum(values, 0) + _OFFSET * self.limit))

    def value(self, levels: Floats) -> Floats:
        return np.asarray(np.maximum(np.exp(levels) - _OFFSET * self.limit, 0))

    def shifted(self, values: Floats, shift: Floats) -> Floats:
        return np.asarray(np.maximum((values + _OFFSET * self.limit) * np.exp(shift) - _OFFSET * self.limit, 0))


def scores(count: int) -> Floats:
    """Evenly likely values of a standard normal, in rising order."""
    return np.asarray(ndtri((np.arange(count) + 0.5) / count))


def joined(slots: Floats, values: Floats, weights: Floats, recent: Floats, scale: Scale) -> tuple[Floats, Floats]:
    """Recorded slots followed by trajectories, which must be in rising order of their means.

    The record's systematic error and the level in its gaps rise with the trajectories: nothing averages away.
    """
    known = np.isfinite(slots[:, VALUE])
    errors = scores(values.shape[1])
    before = np.maximum(slots[:, VALUE, None] + slots[:, SPREAD, None] * errors, 0)
    weights_before = np.repeat(slots[:, WEIGHT, None], len(errors), axis=1)
    if not known.all():
        usual = scale.level(np.concatenate([recent[np.isfinite(recent)], values.mean(axis=1)]))
        before[~known] = scale.value(usual.mean() + np.hypot(usual.std(), _HOURLY_SCATTER) * errors)
        weights_before[~known] = weights.mean()
    return np.vstack([before, values]), np.vstack([weights_before, weights])


@dataclass(frozen=True)
class Behaviour:
    """How the daily level moves, for each member."""

    centre: Floats
    scatter: Floats
    persistence: Floats
    surprises: Floats  # [recorded day, member]: what persistence did not explain, standardised


def learn(days: Floats, levels: Floats, count: int, random: np.random.Generator) -> Behaviour:
    """Draws from the posterior, with a flat prior on the centre and a scaled inverse chi-square on the variance."""
    carried = np.zeros((len(_PERSISTENCES), len(days)))
    carried[:, 1:] = _PERSISTENCES[:, None] ** np.diff(days)
    fresh = np.sqrt(1 - carried**2)
    design, response = (1 - carried) / fresh, (levels - carried * np.roll(levels, 1)) / fresh
    information = (design**2).sum(axis=1)
    centre = (design * response).sum(axis=1) / information
    residuals = response - design * centre[:, None]
    squares, freedom = (residuals**2).sum(axis=1), len(days) - 1 + _PRIOR_DAYS
    total = squares + _PRIOR_DAYS * _PRIOR_SCATTER**2
    evidence = -np.log(fresh).sum(axis=1) - np.log(information) / 2 - freedom * np.log(total) / 2
    odds = np.exp(evidence - evidence.max())
    chosen = random.choice(len(odds), count, p=odds / odds.sum())
    scatter = np.sqrt(total[chosen] / random.chisquare(freedom, count))
    centres = centre[chosen] + scatter / np.sqrt(information[chosen]) * random.standard_normal(count)
    surprises = (residuals - residuals.mean(axis=1, keepdims=True)) / (residuals.std(axis=1, keepdims=True) + 1e-9)
    return Behaviour(centres, scatter, _PERSISTENCES[chosen], surprises[chosen].T)


@dataclass(frozen=True)
class Days:
    """Successive days for each member."""

    samples: Floats  # [day, sample, member]
    weights: Floats  # [day, member], of an average slot
    temperatures: Floats  # [day, member]


@dataclass(frozen=True)
class Filled(Days):
    means: Floats  # [day, member]
    persistence: Floats
    daily_change: Floats  # a draw of the change in level from one day to the next
    warming: Floats  # standard normal


def fill(record: Floats, count: int, scale: Scale, whole_days: bool, seed: int) -> Filled:
    """Every day of ``record`` for ``count`` members, in rising order of the record's systematic error.

    With ``whole_days`` the one sample of a day is its mean, of which the recorded part is kept however small.
    """
    random = np.random.default_rng(seed)
    shape, share = (len(record), count), record[:, KNOWN, None]
    seen = np.flatnonzero(record[:, KNOWN] >= 0.5)
    if not len(seen):
        seen, record = np.array([0]), record.copy()
        record[0, [VALUE, SPREAD, WEIGHT]] = np.nan_to_num(record[0, [VALUE, SPREAD, WEIGHT]], nan=scale.limit)
    fitted = seen[-_FITTED_DAYS:]
    behaviour = learn(fitted.astype(float), scale.level(record[fitted, VALUE]), count, random)
    model_day = random.integers(len(fitted), size=shape)
    resampled = (random.random(shape) < len(fitted) / (len(fitted) + 20)) & behaviour.surprises.any(axis=0)
    surprises = np.where(resampled, behaviour.surprises[model_day, np.arange(count)], random.standard_normal(shape))
    levels = _wander(scale.level(record[seen, VALUE]), seen, behaviour, surprises)

    distance = np.abs(np.arange(len(record))[:, None] - seen).min(axis=1)[:, None]
    levels += _SEASONAL_SCATTER * np.minimum(distance / _SEASON_DAYS, 1) * random.standard_normal(count)
    levels += _HOURLY_SCATTER * np.sqrt(share) * random.standard_normal(shape)
    levels = np.minimum(levels, scale.level(np.maximum(record[seen, VALUE].max(), scale.limit)) + _FURTHEST)

    errors = scores(count)
    error = np.where(share > 0, record[:, SPREAD, None], record[fitted, SPREAD].mean()) * errors
    means = np.maximum(share * np.nan_to_num(record[:, VALUE, None]) + (1 - share) * scale.value(levels) + error, 0)
    samples = means[:, None]
    if not whole_days:
        pattern = scale.level(record[fitted, SAMPLES:]) - scale.level(record[fitted, VALUE, None])
        pattern = np.where(np.isnan(pattern), _HOURLY_SCATTER * random.standard_normal(pattern.shape), pattern)
        taken = np.maximum(record[:, SAMPLES:, None] + error[:, None], 0)
        samples = np.where(np.isnan(taken), scale.shifted(samples, pattern[model_day].transpose(0, 2, 1)), taken)
    weights = np.where(share > 0, record[:, WEIGHT, None], record[fitted, WEIGHT][model_day])
    warming = random.permutation(errors)
    change = behaviour.scatter * np.sqrt(2 - 2 * behaviour.persistence) * random.standard_normal(count)
    change = np.clip(change, -_FURTHEST, _FURTHEST)
    return Filled(samples, weights, _temperatures(record, warming), means, behaviour.persistence, change, warming)


def _wander(known: Floats, seen: Indices, behaviour: Behaviour, surprises: Floats) -> Floats:
    """Levels that go on from the recorded day before them, or back from the first."""
    steps = surprises * behaviour.scatter * np.sqrt(1 - behaviour.persistence**2)
    steps[seen] = known[:, None] - behaviour.centre
    first = int(seen[0])
    for day in range(first - 1, -1, -1):
        steps[day] += behaviour.persistence * steps[day + 1]
    for day in np.setdiff1d(np.arange(first, len(steps)), seen):
        steps[day] += behaviour.persistence * steps[day - 1]
    return np.asarray(steps + behaviour.centre)


def _temperatures(record: Floats, warming: Floats) -> Floats:
    """A day with a recorded effluent and no temperature keeps none, since a guess must not excuse it."""
    days, measured = np.arange(len(record)), np.flatnonzero(np.isfinite(record[:, TEMPERATURE]))
    if not len(measured):
        return np.full((len(days), len(warming)), np.nan)
    distance = np.abs(days[:, None] - measured).min(axis=1)
    between = np.interp(days, measured, record[measured, TEMPERATURE])
    between[(record[:, KNOWN] > 0) & np.isnan(record[:, TEMPERATURE])] = np.nan
    return np.asarray(between[:, None] + TEMPERATURE_STEP * np.sqrt(distance)[:, None] * warming)
