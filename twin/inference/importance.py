"""Adaptive multiple importance sampling, for parameters that are standardised so that their prior is standard normal.

Each round draws parameter sets from a proposal fitted to the earlier rounds. All sets are weighted against the mixture
of all the proposals, so no simulation is wasted and no part of the prior is cut off. Cornuet et al. (2012),
Scandinavian Journal of Statistics 39. ``scores`` are the standardised parameters, [dimensions, sets].
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp

from twin.basics.arrays import Floats
from twin.inference.behavioural import effective_size, weights

# The factor on a proposal's fitted variances, because one that is too narrow does more harm than one that is too wide.
# The value is an assumption.
VARIANCE_INFLATION = 1.3
# The logarithm of the lowest power to which the likelihood is tempered. At e to the −30, it has practically no effect.
_LOWEST_LOG_POWER = -30


@dataclass(frozen=True, eq=False)
class Proposal:
    """A multivariate normal distribution."""

    mean: Floats
    axes: Floats  # its principal axes, as columns
    spreads: Floats  # the standard deviation along each

    @staticmethod
    def prior(dimensions: int) -> Proposal:
        return Proposal(np.zeros(dimensions), np.eye(dimensions), np.ones(dimensions))

    def place(self, scores: Floats) -> Floats:
        """Transform standard normal draws [dimensions, sets] into draws from this distribution."""
        return np.asarray(self.mean[:, None] + (self.axes * self.spreads) @ self.axes.T @ scores)

    def log_density(self, scores: Floats) -> Floats:
        """The log density of each set, up to a constant that all proposals share."""
        standard = self.axes.T @ (scores - self.mean[:, None]) / self.spreads[:, None]
        return np.asarray(-(standard**2).sum(axis=0) / 2 - np.log(self.spreads).sum())


def log_corrections(proposals: Sequence[Proposal], scores: Floats) -> Floats:
    """Each set's log importance ratio: the prior's density over that of an equal mixture of the proposals."""
    mixture = logsumexp([each.log_density(scores) for each in proposals], axis=0) - np.log(len(proposals))
    return np.asarray(Proposal.prior(len(scores)).log_density(scores) - mixture)


def adapted(scores: Floats, corrections: Floats, log_likelihoods: Floats, size: float) -> Proposal:
    """The next round's proposal, fitted to the sets so far. ``corrections`` are their ``log_corrections``.

    The likelihood is tempered as much as is needed to leave an effective sample of ``size``. The proposal is narrower
    than the prior only along axes whose variance is too small to be sampling noise.
    """
    known = np.isfinite(log_likelihoods)
    scores = scores[:, known]
    set_weights = _tempered_weights(corrections[known], log_likelihoods[known], size)
    mean = scores @ set_weights
    centred = scores - mean[:, None]
    variances, axes = np.linalg.eigh(centred * set_weights @ centred.T)

    # By the Marchenko-Pastur law, a sample from the prior itself has variances down to this bound.
    dimensions_per_set = min(len(scores) / effective_size(set_weights), 0.9)
    smallest_by_chance = (1 - dimensions_per_set**0.5) ** 2
    inflated = np.clip(VARIANCE_INFLATION * variances / (1 - dimensions_per_set), 1e-4, 1)
    variances = np.where(variances < smallest_by_chance, inflated, 1)
    return Proposal(mean, axes, np.sqrt(variances))


def _tempered_weights(corrections: Floats, log_likelihoods: Floats, size: float) -> Floats:
    """Importance weights with the likelihood raised to a power of at most 1 that leaves an effective ``size``."""

    def tempered(log_power: float) -> Floats:
        return weights(corrections + np.exp(log_power) * log_likelihoods)

    def surplus(log_power: float) -> float:
        return effective_size(tempered(log_power)) - size

    if surplus(0) >= 0:
        return tempered(0)
    if surplus(_LOWEST_LOG_POWER) <= 0:
        return tempered(_LOWEST_LOG_POWER)
    return tempered(brentq(surplus, _LOWEST_LOG_POWER, 0))
