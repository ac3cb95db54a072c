"""The periodic pattern of dry-weather flow and load, as a Fourier series with daily, weekly and seasonal terms.

A ``clock`` is an array of local times, in seconds since 1970 on the plant's wall clock. Water use follows local time,
including daylight saving.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from twin.basics.arrays import Floats
from twin.basics.durations import DAY, HOUR

WEEK = 7 * DAY
YEAR = 365.2425 * DAY
# The number of harmonics of each period. They are assumptions, and they fix the length of a saved pattern.
DAILY = 5
WEEKEND = 2  # daily harmonics for the difference between weekends and weekdays
WEEKLY = 3
SEASONAL = 2
TERMS = 1 + 2 * (DAILY + WEEKEND + WEEKLY + SEASONAL)  # the mean, and a sine and a cosine for each harmonic
# The ridge penalty that shrinks each Fourier coefficient towards zero, as equivalent hours of data. An assumption.
SHRINKAGE_HOURS = 6.0
# Residuals beyond this many robust standard deviations lose weight. A conventional value for Huber's estimator.
HUBER_THRESHOLD = 1.5
_SD_PER_MAD = 1.483  # the standard deviation of a normal distribution over its median absolute deviation


def harmonics(clock: Floats, period: float, count: int) -> Floats:
    """The first ``count`` sines of ``period`` (s), followed by the cosines: [times, 2 × count]."""
    angles = np.outer(2 * np.pi * (clock % period) / period, np.arange(1, count + 1))
    return np.hstack([np.sin(angles), np.cos(angles)])


def _terms(clock: Floats) -> Floats:
    """The design matrix, [times, TERMS]."""
    weekday = (clock // DAY + 3) % 7  # Monday is 0; 1 January 1970 was a Thursday
    weekend = (weekday >= 5)[:, None]
    return np.hstack(
        [
            np.ones((len(clock), 1)),
            harmonics(clock, DAY, DAILY),
            harmonics(clock, DAY, WEEKEND) * (weekend - 2 / 7),  # centred, so that it averages to zero over a week
            harmonics(clock, WEEK, WEEKLY),
            harmonics(clock, YEAR, SEASONAL),
        ]
    )


@dataclass(frozen=True)
class PeriodicPattern:
    """A periodic pattern, in the unit of the values to which it was fitted."""

    coefficients: list[float]  # the mean level, and then the terms from the shortest period to the longest

    @classmethod
    def steady(cls, level: float) -> PeriodicPattern:
        return cls([level] + [0.0] * (TERMS - 1))

    @property
    def level(self) -> float:
        return self.coefficients[0]

    def at(self, clock: Floats) -> Floats:
        return _terms(clock) @ np.array(self.coefficients)


def fit_periodic_pattern(clock: Floats, values: Floats, seasons: bool = True) -> PeriodicPattern:
    """Fit the pattern by ridge regression with Huber's weights, so that outliers count less.

    ``values`` are evenly spaced and NaN in their gaps; at least one must be known. Terms for which the record is too
    short are zero.
    """
    step = float(np.median(np.diff(clock))) if len(clock) > 1 else DAY
    known = np.isfinite(values)
    clock = clock[known]
    values = values[known]
    used = _identifiable_terms(clock, seasons)
    terms = _terms(clock)[:, :used]
    penalised = np.diag(np.arange(used) > 0)  # all but the mean
    penalty = penalised * SHRINKAGE_HOURS * HOUR / max(step, 1.0) / 2  # the mean square of a sine is 1/2
    weights = np.ones(len(values))
    for _ in range(4):
        coefficients = np.linalg.solve((terms.T * weights) @ terms + penalty, (terms.T * weights) @ values)
        absolute_residuals = np.abs(values - terms @ coefficients)
        threshold = HUBER_THRESHOLD * _SD_PER_MAD * np.median(absolute_residuals) + 1e-12
        weights = threshold / np.maximum(absolute_residuals, threshold)
    return PeriodicPattern(coefficients.tolist() + [0.0] * (TERMS - used))


def _identifiable_terms(clock: Floats, seasons: bool) -> int:
    """How many terms the record supports. Weekly terms need each weekday twice; seasonal ones also 11 of the months."""
    days = np.unique(clock // DAY).astype(int)
    if np.bincount(days % 7, minlength=7).min() < 2:
        return 1 + 2 * DAILY
    months = np.unique(clock % YEAR // (YEAR / 12))
    if seasons and len(months) >= 11:
        return TERMS
    return 1 + 2 * (DAILY + WEEKEND + WEEKLY)
