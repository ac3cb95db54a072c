"""The design surface of Neumann (2007), chapter 1, and the statistics of a table of results [sets, years].

The variability between years gives a frequency, and the uncertainty of the parameters gives a probability. No function
here pools the two.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from twin.basics.arrays import Flags, Floats
from twin.processes.comparison import probability

REPLICATES = 1_000  # of the bootstrap; an assumption
JEFFREYS = 0.5  # the pseudo-count of Jeffreys' prior for a proportion, Beta(1/2, 1/2)


@dataclass(frozen=True)
class Interval:
    """An estimate with its 90 % interval, which reflects the limited numbers of years and sets."""

    value: float
    low: float
    high: float


def design_surface(values: Floats) -> Floats:
    """Each set's years in rising order, and then the sets in rising order at each rank of the years.

    The cell [i, j] is thus not exceeded in j + 1 of the years by i + 1 of the sets.
    """
    return np.sort(np.sort(values, axis=1), axis=0)


def in_share_of_years(values: Floats, share: float) -> Floats:
    """For each set, the value that is not exceeded in the fraction ``share`` of the years."""
    return np.sort(values, axis=1)[:, max(int(np.ceil(share * values.shape[1] - 1e-9)), 1) - 1]


def sources_of_spread(values: Floats) -> tuple[float, float] | None:
    """The fractions of the variance due to the years alone and to the sets alone. The rest is their interaction.

    Returns None if the values do not vary.
    """
    total = values.var()
    if total <= (1e-9 * np.abs(values).max()) ** 2:
        return None
    return float(values.mean(axis=0).var() / total), float(values.mean(axis=1).var() / total)


class Precision:
    """The sampling error of a run, from a Bayesian bootstrap of the years and the sets.

    All alternatives use the same bootstrap weights. Jeffreys' prior adds half a year that fails and half a year that
    complies, and likewise for the sets. Without it, ten good years would prove that there is never a bad one.
    """

    def __init__(self, sets: int, years: int, independent: float) -> None:
        """``independent`` is the effective sample size, which is below ``sets`` if they repeat calibrated sets."""
        generator = np.random.default_rng(0)
        self._independent = independent
        # Both arrays are [replicates, count + 2]. The last two columns are the prior's failing and complying halves.
        self._years = generator.dirichlet([*np.ones(years), JEFFREYS, JEFFREYS], REPLICATES)
        self._sets = generator.dirichlet([*np.full(sets, independent / sets), JEFFREYS, JEFFREYS], REPLICATES)

    def chance(self, holds: Flags, share: float) -> Interval:
        """The probability that a limit holds in at least ``share`` of the years."""
        enough = self._years[:, :-2] @ holds.T + self._years[:, -1:] >= share
        replicates = (self._sets[:, :-2] * enough).sum(axis=1) + self._sets[:, -1]
        found = probability(float(np.mean(holds.mean(axis=1) >= share - 1e-9)), self._independent)
        return _around(found, replicates)

    def mean(self, values: Floats) -> Interval:
        """The mean over all sets and years. Its interval is widened by Student's t, because the years are few."""
        years, sets = (each[:, :-2] / each[:, :-2].sum(axis=1, keepdims=True) for each in (self._years, self._sets))
        found = float(values.mean())
        count = values.shape[1]
        widening = np.sqrt((count + 1) / max(count - 1, 1)) * stdtrit(max(count - 1, 1), 0.95) / ndtri(0.95)
        years = (1 - widening) / count + widening * years
        return _around(found, ((sets @ values) * years).sum(axis=1))


def _around(value: float, replicates: Floats) -> Interval:
    low, high = np.quantile(replicates, [0.05, 0.95]).tolist()
    return Interval(value, min(low, value), max(high, value))
