"""Reproducible Latin hypercube samples, and quantiles of samples."""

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
    """A Latin hypercube sample of ``count`` draws, with one column for each named uncertain quantity.

    The same name and seed always give the same column, and different names give independent ones. Results therefore
    change only when their inputs do, and there is no generator state to save. Changing a name changes its draws.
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
        """Multivariate normal draws, [elements of ``mean``, count]. The covariance may be singular."""
        variances, axes = np.linalg.eigh(covariance)
        root = (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T  # the symmetric root changes smoothly
        scores = np.array([self.normal(f"{name} {index}") for index in range(len(mean))])
        return np.asarray(mean[:, None] + root @ scores)


def quantiles(sample: Floats, probabilities: Sequence[float]) -> Floats:
    """The same as ``numpy.quantile`` on one axis, several times faster on samples of a few thousand."""
    return np.interp(np.multiply(probabilities, len(sample) - 1), np.arange(len(sample)), np.sort(sample))


@lru_cache(maxsize=256)
def _column(name: str, count: int, seed: int) -> Floats:
    """Two rows: the midpoints of ``count`` equal strata of 0 to 1 in random order, and their normal quantiles."""
    generator = np.random.default_rng([seed, zlib.crc32(name.encode())])
    uniform = (generator.permutation(count) + 0.5) / count
    column = np.array([uniform, ndtri(uniform)])
    column.flags.writeable = False
    return column


def weighted_quantiles(samples: Floats, weights: Floats, probabilities: Floats) -> Floats:
    """Quantiles [probabilities, columns] of each column of ``samples``, with one weight for each row.

    NaNs are left out, and a column without any number gives NaN. Each value sits at the middle of its own weight.
    """
    order = np.argsort(samples.T, axis=1)  # NaNs sort last
    result = np.full((len(order), len(probabilities)), np.nan)
    for column, known in enumerate(np.isfinite(samples).sum(axis=0)):
        if known:
            rows = order[column, :known]
            mass = weights[rows]
            cumulative = mass.cumsum()
            result[column] = np.interp(probabilities * cumulative[-1], cumulative - mass / 2, samples[:, column][rows])
    return result.T
