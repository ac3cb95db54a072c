"""A mixture of Student distributions fitted to draws, as a proposal that can follow a bent or split posterior."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from twin.basics.arrays import Floats

_FREEDOM = 5
_COMPONENTS = 5
_MOST_DRAWS = 1500
_ROUNDS = 6


@dataclass(frozen=True)
class StudentMixture:
    """``weights[c]``, ``centres[c, d]``, the Cholesky ``roots[c, d, d]`` of the scales, and their ``inverses``."""

    weights: Floats
    centres: Floats
    roots: Floats
    inverses: Floats

    def draw(self, count: int, random: np.random.RandomState) -> Floats:
        chosen = np.searchsorted(np.cumsum(self.weights[:-1]), random.random_sample(count))
        unit = random.standard_normal((count, self.centres.shape[1], 1))
        unit *= np.sqrt(_FREEDOM / random.chisquare(_FREEDOM, (count, 1, 1)))
        return self.centres[chosen] + (self.roots[chosen] @ unit)[:, :, 0]

    def log_terms(self, points: Floats) -> Floats:
        """Each component's weighted log density ``[c, K]``, up to one constant."""
        distances = ((self.inverses @ (points.T - self.centres[:, :, None])) ** 2).sum(axis=1)
        heights = np.log(self.weights) + np.log(self.inverses.diagonal(axis1=1, axis2=2)).sum(axis=1)
        return heights[:, None] - (_FREEDOM + points.shape[1]) / 2 * np.log1p(distances / _FREEDOM)

    def log_density(self, points: Floats) -> Floats:
        return np.logaddexp.reduce(self.log_terms(points), axis=0)


def fit_mixture(draws: Floats, previous: StudentMixture | None, random: np.random.RandomState) -> StudentMixture:
    """A few rounds of expectation-maximisation. Raises ``LinAlgError`` if the draws lie in a plane."""
    draws = draws[random.permutation(len(draws))[:_MOST_DRAWS]]
    overall = np.atleast_2d(np.cov(draws.T))
    even = np.full(_COMPONENTS, 1 / _COMPONENTS)
    mixture = previous or _mixture(even, draws[:_COMPONENTS], np.array([overall / 2] * _COMPONENTS))
    for _ in range(_ROUNDS):
        terms = mixture.log_terms(draws)
        shares = np.exp(terms - terms.max(axis=0)) + 1e-12
        shares /= shares.sum(axis=0)
        counts = shares.sum(axis=1)
        centres = shares @ draws / counts[:, None]
        offsets = draws.T - centres[:, :, None]
        scatter = (offsets * shares[:, None]) @ offsets.transpose(0, 2, 1)
        # Two imaginary draws from the whole cloud keep a component from collapsing onto one walker.
        scales = (scatter + 2 * overall) / (counts + 2)[:, None, None]
        mixture = _mixture(0.8 * counts / len(draws) + 0.2 * even, centres, scales)
    return mixture


def _mixture(weights: Floats, centres: Floats, scales: Floats) -> StudentMixture:
    roots = np.asarray(np.linalg.cholesky(scales), dtype=float)
    return StudentMixture(weights, centres, roots, np.linalg.inv(roots))
