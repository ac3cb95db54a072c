"""Selects and weights parameter sets by how well their simulations fit plant data.

Lindblom, Jeppsson and Sin (2020), Water Science and Technology 81(8). A target is a measured variable, and its range
ε is the mean error that is acceptable for it, in its unit. A set is "behavioural" if it is within range for every
target. Arrays are [targets, sets], and a set whose simulation failed is NaN.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.stats import rankdata

from twin.basics.arrays import Flags, Floats


def within_range(mean_errors: Floats, ranges: Floats) -> Flags:
    """Whether each set's mean error is within each target's range. A good fit to one cannot make up for another."""
    return np.abs(mean_errors) <= ranges[:, None]


def log_likelihood(mean_squares: Floats, ranges: Floats) -> Floats:
    """The logarithm of the product of exp(−MSE / ε²) over the targets."""
    return np.asarray(-(mean_squares / ranges[:, None] ** 2).sum(axis=0))


def weights(log_likelihoods: Floats) -> Floats:
    """Weights [sets] in proportion to the likelihoods. They add up to 1 even if every likelihood underflows."""
    relative = np.exp(log_likelihoods - log_likelihoods.max())
    return np.asarray(relative / relative.sum())


def effective_size(weights: Floats) -> float:
    """Kish's effective sample size: the number of equally weighted sets that would be as informative."""
    return float(weights.sum() ** 2 / (weights**2).sum())


def sole_rejections(passed: Flags) -> NDArray[np.int64]:
    """For each target, the number of sets that fail it and no other target."""
    failed = ~passed
    failed_once = failed.sum(axis=0) == 1
    return np.asarray((failed & failed_once).sum(axis=1))


def rank_correlations(values: Floats, results: Floats) -> Floats:
    """Spearman's correlation [parameters, results] over the sets that did not fail; zero for a constant row."""
    known = np.isfinite(results).all(axis=0)

    def standardised(rows: Floats) -> Floats:
        centred = rankdata(rows[:, known], axis=1) - (known.sum() + 1) / 2
        return np.asarray(centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-12))

    return standardised(values) @ standardised(results).T
