"""Latin hypercube draws, addressed by name."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from twin.basics.arrays import Floats
from twin.plant.distributions import Distribution


@dataclass(frozen=True)
class Draws:
    """The same name always gives the same column, and different names independent ones.

    Results therefore move only when their inputs do, and there is no generator state to save.
    """

    count: int
    seed: int

    def uniform(self, name: str) -> Floats:
        return _column(name, self.count, self.seed)[0]

    def normal(self, name: str) -> Floats:
        return _column(name, self.count, self.seed)[1]

    def of(self, name: str, distribution: Distribution) -> Floats:
        return distribution.quantile(self.uniform(name))

    def joint_normal(self, name: str, mean: Floats, covariance: Floats) -> Floats:
        """One row for each element of ``mean``. The covariance may be singular."""
        variances, axes = np.linalg.eigh(covariance)
        root = (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T  # the symmetric root changes smoothly
        scores = np.array([self.normal(f"{name} {index}") for index in range(len(mean))])
        return np.asarray(mean[:, None] + root @ scores)


def quantiles(sample: Floats, probabilities: Sequence[float]) -> Floats:
    """The same as ``numpy.quantile`` on one axis, several times faster on samples of a few thousand."""
    return np.interp(np.multiply(probabilities, len(sample) - 1), np.arange(len(sample)), np.sort(sample))


@lru_cache(maxsize=256)
def _column(name: str, count: int, seed: int) -> Floats:
    uniform = (np.random.default_rng([seed, zlib.crc32(name.encode())]).permutation(count) + 0.5) / count
    column = np.array([uniform, ndtri(uniform)])
    column.flags.writeable = False
    return column


def weighted_quantiles(samples: Floats, weights: Floats, probabilities: Floats) -> Floats:
    """Of each column of ``samples``, with a weight for each row and without the NaNs: [probabilities, columns]."""
    order = np.argsort(samples.T, axis=1)
    found = np.full((len(order), len(probabilities)), np.nan)
    for result, column, rows, known in zip(found, samples.T, order, np.isfinite(samples).sum(axis=0), strict=True):
        if known:
            mass = weights[rows[:known]]
            reached = mass.cumsum()
            result[:] = np.interp(probabilities * reached[-1], reached - mass / 2, column[rows[:known]])
    return found.T
