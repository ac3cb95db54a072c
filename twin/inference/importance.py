"""Adaptive importance sampling where the prior is standard normal. Scores are [dimensions, sets].

Every round's sets are weighted against the mixture of all rounds' proposals (Cornuet et al. 2012, Scandinavian Journal
of Statistics 39), so none is wasted, and no part of the prior is ever cut off.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp

from twin.basics.arrays import Floats
from twin.inference.behavioural import effective_size, weights

WIDENING = 1.3  # of a variance; a proposal that is too narrow does more harm than one that is too wide


@dataclass(frozen=True, eq=False)
class Proposal:
    """A normal distribution."""

    mean: Floats
    axes: Floats
    spreads: Floats

    @staticmethod
    def prior(dimensions: int) -> Proposal:
        return Proposal(np.zeros(dimensions), np.eye(dimensions), np.ones(dimensions))

    def place(self, scores: Floats) -> Floats:
        """Standard normal scores become draws of this distribution."""
        return np.asarray(self.mean[:, None] + (self.axes * self.spreads) @ self.axes.T @ scores)

    def log_density(self, scores: Floats) -> Floats:
        """Up to a constant."""
        standard = self.axes.T @ (scores - self.mean[:, None]) / self.spreads[:, None]
        return np.asarray(-(standard**2).sum(axis=0) / 2 - np.log(self.spreads).sum())


def log_corrections(proposals: Sequence[Proposal], scores: Floats) -> Floats:
    """The prior's density over that of drawing equally many sets from each proposal."""
    mixture = logsumexp([each.log_density(scores) for each in proposals], axis=0) - np.log(len(proposals))
    return np.asarray(Proposal.prior(len(scores)).log_density(scores) - mixture)


def adapted(scores: Floats, corrections: Floats, log_likelihoods: Floats, size: float) -> Proposal:
    """Fitted to the posterior, or as far towards it as leaves an effective ``size`` of sets to fit it to.

    It differs from the prior only in directions that are narrower than chance makes them (Marchenko and Pastur).
    """
    known = np.isfinite(log_likelihoods)
    scores, corrections, log_likelihoods = scores[:, known], corrections[known], log_likelihoods[known]

    def tempered(log_power: float) -> Floats:
        return weights(corrections + np.exp(log_power) * log_likelihoods)

    def surplus(log_power: float) -> float:
        return effective_size(tempered(log_power)) - size

    mass = tempered(0 if surplus(0) >= 0 else -30 if surplus(-30) <= 0 else brentq(surplus, -30, 0))
    mean, crowding = scores @ mass, min(len(scores) / effective_size(mass), 0.9)
    variances, axes = np.linalg.eigh((centred := scores - mean[:, None]) * mass @ centred.T)
    narrow = variances < (1 - crowding**0.5) ** 2
    variances = np.where(narrow, np.clip(WIDENING * variances / (1 - crowding), 1e-4, 1), 1)
    return Proposal(mean, axes, np.sqrt(variances))
