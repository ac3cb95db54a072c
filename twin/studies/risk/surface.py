"""From a table of sets by years to the design surface, and to what it says of a limit.

Years vary and parameters are uncertain. The first gives a frequency and the second a probability, and no function
here pools the two.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from twin.basics.arrays import Flags, Floats
from twin.processes.comparison import probability

REPLICATES = 1_000
JEFFREYS = 0.5


@dataclass(frozen=True)
class Interval:
    """A figure, and the range that holds it with 90 % given how few years and sets were run."""

    value: float
    low: float
    high: float


def design_surface(values: Floats) -> Floats:
    """Each set's years in rising order, and then the sets in rising order at each rank of the years.

    The cell [i, j] is thus not exceeded in j + 1 of the years by i + 1 of the sets.
    """
    return np.sort(np.sort(values, axis=1), axis=0)


def in_share_of_years(values: Floats, share: float) -> Floats:
    """What each set does not exceed in ``share`` of the years."""
    return np.sort(values, axis=1)[:, max(int(np.ceil(share * values.shape[1] - 1e-9)), 1) - 1]


def sources_of_spread(values: Floats) -> tuple[float, float] | None:
    """The shares of the variance that the years and the sets explain alone. The rest is due to both together."""
    if (total := values.var()) <= (1e-9 * np.abs(values).max()) ** 2:
        return None
    return float(values.mean(axis=0).var() / total), float(values.mean(axis=1).var() / total)


class Precision:
    """A Bayesian bootstrap of the years and of the sets, which all sets and alternatives share as they do the weather.

    Half a year that fails and half a year that holds are added, and likewise for the sets. That is Jeffreys' prior:
    without it, ten good years would prove that there is never a bad one.
    """

    def __init__(self, sets: int, years: int, independent: float) -> None:
        """Where the ``sets`` repeat those of a calibration, fewer are ``independent``."""
        generator, self._independent = np.random.default_rng(0), independent
        self._years = generator.dirichlet([*np.ones(years), JEFFREYS, JEFFREYS], REPLICATES)
        self._sets = generator.dirichlet([*np.full(sets, independent / sets), JEFFREYS, JEFFREYS], REPLICATES)

    def chance(self, holds: Flags, share: float) -> Interval:
        """The probability that a limit holds in at least ``share`` of the years."""
        enough = self._years[:, :-2] @ holds.T + self._years[:, -1:] >= share
        replicates = (self._sets[:, :-2] * enough).sum(axis=1) + self._sets[:, -1]
        found = probability(float(np.mean(holds.mean(axis=1) >= share - 1e-9)), self._independent)
        return _around(found, replicates)

    def mean(self, values: Floats) -> Interval:
        """Over all years and sets. The few years are taken to show less than the whole spread, as Student's t does."""
        years, sets = (each[:, :-2] / each[:, :-2].sum(axis=1, keepdims=True) for each in (self._years, self._sets))
        found, count = float(values.mean()), values.shape[1]
        widening = np.sqrt((count + 1) / max(count - 1, 1)) * stdtrit(max(count - 1, 1), 0.95) / ndtri(0.95)
        years = (1 - widening) / count + widening * years
        return _around(found, ((sets @ values) * years).sum(axis=1))


def _around(value: float, replicates: Floats) -> Interval:
    low, high = np.quantile(replicates, [0.05, 0.95]).tolist()
    return Interval(value, min(low, value), max(high, value))
