"""The periodic part of dry weather, as daily, weekly and seasonal Fourier terms.

A clock is in seconds since 1970 on the plant's wall clock, for people rise by that one.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from twin.basics.arrays import Floats
from twin.basics.durations import DAY

WEEK, YEAR = 7 * DAY, 365.2425 * DAY
DAILY, WEEKEND, WEEKLY, SEASONAL = 5, 2, 3, 2  # harmonics; WEEKEND is for how its days differ from the others
TERMS = 1 + 2 * (DAILY + WEEKEND + WEEKLY + SEASONAL)
SHRINKAGE = 6.0  # hours of data that the belief in a term of zero is worth
OUTLYING = 1.5  # Huber's constant, in robust standard deviations


def harmonics(clock: Floats, period: float, count: int) -> Floats:
    """[times, terms]: the sines, and then the cosines."""
    angles = np.outer(2 * np.pi * (clock % period) / period, np.arange(1, count + 1))
    return np.hstack([np.sin(angles), np.cos(angles)])


def _terms(clock: Floats) -> Floats:
    weekend = ((clock // DAY + 3) % 7 >= 5)[:, None]
    daily = [np.ones((len(clock), 1)), harmonics(clock, DAY, DAILY)]
    weekly = [harmonics(clock, DAY, WEEKEND) * (weekend - 2 / 7), harmonics(clock, WEEK, WEEKLY)]
    return np.hstack([*daily, *weekly, harmonics(clock, YEAR, SEASONAL)])


@dataclass(frozen=True)
class Rhythm:
    coefficients: list[float]  # the level, and then the terms from the shortest period to the longest

    @classmethod
    def steady(cls, level: float) -> Rhythm:
        return cls([level] + [0.0] * (TERMS - 1))

    @property
    def level(self) -> float:
        return self.coefficients[0]

    def at(self, clock: Floats) -> Floats:
        return _terms(clock) @ np.array(self.coefficients)


def fit_rhythm(clock: Floats, values: Floats, seasons: bool = True) -> Rhythm:
    """From evenly spaced values with NaN in their gaps, of which one at least is known. Outliers count less.

    The week needs each weekday seen twice, and the seasons eleven months of the year.
    """
    known = np.isfinite(values)
    step = float(np.median(np.diff(clock))) if len(clock) > 1 else DAY
    clock, values = clock[known], values[known]
    weekdays = np.bincount(np.unique(clock // DAY).astype(int) % 7, minlength=7)
    used = 1 + 2 * DAILY + 2 * (WEEKEND + WEEKLY) * (weekdays.min() >= 2)
    if seasons and weekdays.min() >= 2 and len(np.unique(clock % YEAR // (YEAR / 12))) >= 11:
        used = TERMS
    terms, weights = _terms(clock)[:, :used], np.ones(len(values))
    penalty = np.diag(np.arange(used) > 0) * SHRINKAGE * 3_600 / max(step, 1.0) / 2
    for _ in range(4):
        found = np.linalg.solve((terms.T * weights) @ terms + penalty, (terms.T * weights) @ values)
        misses = np.abs(values - terms @ found)
        reach = OUTLYING * 1.483 * np.median(misses) + 1e-12
        weights = reach / np.maximum(misses, reach)
    return Rhythm([*found.tolist(), *[0.0] * (TERMS - used)])
