"""Variance-based sensitivity analysis: the share of a result's variance that is due to one uncertain input.

``factor`` and ``result`` hold the input and the output of each Monte Carlo draw. Shares are from 0 to 1.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr

from twin.basics.arrays import Floats


def linear_share(factor: Floats, result: Floats) -> float:
    """The adjusted R² of a straight line. It replaces ``first_order_share`` in a sample too small for classes."""
    if any(np.ptp(values) <= 1e-9 * np.max(np.abs(values)) for values in (factor, result)):
        return 0.0
    unexplained = (1 - np.corrcoef(factor, result)[0, 1] ** 2) * (len(result) - 1) / (len(result) - 2)
    return max(float(1 - unexplained), 0.0)


def first_order_share(factor: Floats, result: Floats) -> float:
    """The first-order Sobol index, Var(E[result | factor]) / Var(result).

    This is the share of the variance that knowing ``factor`` would remove. It is estimated by dividing one sample into
    classes of ``factor``, so inputs may be correlated. The share that sampling noise alone would give is subtracted.
    """
    constant_factor = np.ptp(factor) <= 1e-9 * np.max(np.abs(factor))
    constant_result = np.ptp(result) < 1e-12 * np.max(np.abs(result)) or not result.any()
    if constant_factor or constant_result:
        return 0.0
    result = result / np.max(np.abs(result))
    # Classes of equal width in the normal score are small in the tails, where a skewed result changes most.
    ranks = ndtr(np.linspace(-4, 4, round(len(factor) ** 0.5 / 2))) * len(factor)
    edges = np.unique([*np.sort(factor)[ranks.astype(int)], factor.max()])
    classes = np.searchsorted(edges, factor)
    sizes = np.bincount(classes)
    means = np.bincount(classes, result) / sizes
    within = np.sum((result - means[classes]) ** 2) / (len(result) - len(sizes))
    return max(float(1 - within / result.var(ddof=1)), 0.0)
