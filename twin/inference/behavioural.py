"""Judging sets of values by how their simulations fit a record.

Lindblom, Jeppsson and Sin (2020), Water Science and Technology 81(8). Arrays are [targets, sets], and a set whose
simulation failed is NaN.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.stats import rankdata

from twin.basics.arrays import Flags, Floats


def within_range(mean_errors: Floats, ranges: Floats) -> Flags:
    """A set is behavioural only if this holds for every target, so no good fit makes up for a bad one."""
    return np.abs(mean_errors) <= ranges[:, None]


def log_likelihood(mean_squares: Floats, ranges: Floats) -> Floats:
    """The logarithm of the product of exp(−MSE / ε²) over the targets."""
    return np.asarray(-(mean_squares / ranges[:, None] ** 2).sum(axis=0))


def weights(log_likelihoods: Floats) -> Floats:
    """They add up to 1, even where every likelihood is too small for a float."""
    relative = np.exp(log_likelihoods - log_likelihoods.max())
    return np.asarray(relative / relative.sum())


def effective_size(weights: Floats) -> float:
    """How many equally likely sets would say as much (Kish)."""
    return float(weights.sum() ** 2 / (weights**2).sum())


def sole_rejections(passed: Flags) -> NDArray[np.int64]:
    """For each target, the sets that it alone rejects."""
    return np.asarray((~passed & ((~passed).sum(axis=0) == 1)).sum(axis=1))


def rank_correlations(values: Floats, results: Floats) -> Floats:
    """Spearman's, of each row of ``values`` with each row of ``results``. It is zero where one is constant."""
    known = np.isfinite(results).all(axis=0)

    def standardised(rows: Floats) -> Floats:
        centred = rankdata(rows[:, known], axis=1) - (known.sum() + 1) / 2
        return np.asarray(centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-12))

    return standardised(values) @ standardised(results).T
