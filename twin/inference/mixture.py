"""A mixture of multivariate Student's t distributions, which ``mcmc`` fits to its chain and uses as a proposal.

A mixture can follow a curved or multimodal posterior. In the shapes, c counts components, d dimensions and K points.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from twin.basics.arrays import Floats

# These are assumptions. They affect how fast the chain converges, but not the posterior that it converges to.
_DEGREES_OF_FREEDOM = 5  # few, so that the proposal has heavier tails than the posterior
_COMPONENTS = 5
_MOST_DRAWS = 1500  # a longer chain is subsampled for the fit
_ROUNDS = 6  # of expectation-maximisation in each fit


@dataclass(frozen=True)
class StudentMixture:
    weights: Floats  # [c]
    centres: Floats  # [c, d]
    roots: Floats  # the Cholesky factors of the scale matrices, [c, d, d]
    inverses: Floats  # of the roots

    def draw(self, count: int, random: np.random.RandomState) -> Floats:
        chosen = np.searchsorted(np.cumsum(self.weights[:-1]), random.random_sample(count))
        unit = random.standard_normal((count, self.centres.shape[1], 1))
        unit *= np.sqrt(_DEGREES_OF_FREEDOM / random.chisquare(_DEGREES_OF_FREEDOM, (count, 1, 1)))
        return self.centres[chosen] + (self.roots[chosen] @ unit)[:, :, 0]

    def log_terms(self, points: Floats) -> Floats:
        """Each component's weighted log density ``[c, K]``, up to one constant."""
        squared_distances = ((self.inverses @ (points.T - self.centres[:, :, None])) ** 2).sum(axis=1)
        log_peaks = np.log(self.weights) + np.log(self.inverses.diagonal(axis1=1, axis2=2)).sum(axis=1)
        return log_peaks[:, None] - (_DEGREES_OF_FREEDOM + points.shape[1]) / 2 * np.log1p(
            squared_distances / _DEGREES_OF_FREEDOM
        )

    def log_density(self, points: Floats) -> Floats:
        return np.logaddexp.reduce(self.log_terms(points), axis=0)


def fit_mixture(draws: Floats, previous: StudentMixture | None, random: np.random.RandomState) -> StudentMixture:
    """Fit a mixture to ``draws[K, d]`` by a few rounds of expectation-maximisation, from ``previous`` if there is one.

    Raises ``LinAlgError`` if the covariance of the draws is singular.
    """
    draws = draws[random.permutation(len(draws))[:_MOST_DRAWS]]
    overall = np.atleast_2d(np.cov(draws.T))
    even = np.full(_COMPONENTS, 1 / _COMPONENTS)
    mixture = previous or _mixture(even, draws[:_COMPONENTS], np.array([overall / 2] * _COMPONENTS))
    for _ in range(_ROUNDS):
        # Expectation: how far each draw belongs to each component.
        terms = mixture.log_terms(draws)
        responsibilities = np.exp(terms - terms.max(axis=0)) + 1e-12
        responsibilities /= responsibilities.sum(axis=0)

        # Maximisation: each component's weighted mean and covariance.
        counts = responsibilities.sum(axis=1)
        centres = responsibilities @ draws / counts[:, None]
        offsets = draws.T - centres[:, :, None]
        scatter = (offsets * responsibilities[:, None]) @ offsets.transpose(0, 2, 1)
        # The overall covariance counts as two more draws, which keeps a component from collapsing onto one walker.
        scales = (scatter + 2 * overall) / (counts + 2)[:, None, None]
        weights = 0.8 * counts / len(draws) + 0.2 * even  # so that no component dies out
        mixture = _mixture(weights, centres, scales)
    return mixture


def _mixture(weights: Floats, centres: Floats, scales: Floats) -> StudentMixture:
    roots = np.asarray(np.linalg.cholesky(scales), dtype=float)
    return StudentMixture(weights, centres, roots, np.linalg.inv(roots))
