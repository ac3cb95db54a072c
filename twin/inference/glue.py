"""The steps of iterative GLUE, after Cosenza, Mannina and Viviani.

Efficiencies are [targets, sets], and a set whose simulation failed is NaN.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.stats import kstest, rankdata

from twin.basics.arrays import Floats

SENSITIVE = 0.2
CLASSES = 15
BY_CHANCE = 0.01


def efficiency(mean_squares: Floats, variances: Floats) -> Floats:
    """Nash and Sutcliffe's: 1 is a perfect fit, and 0 is as good as the mean of the observations."""
    return np.asarray(1 - mean_squares / variances[:, None])


def scaled_sensitivities(values: Floats, efficiencies: Floats) -> Floats:
    """Eq. 1 as a share of each target's largest: [targets, parameters].

    Each parameter went alone through its ``values`` [parameters, steps], to give ``efficiencies`` [targets,
    parameters, steps]. The paper divides by each parameter's mean efficiency, which makes any parameter look decisive
    if that mean happens to be near zero. Here a target's parameters share one mean, which cancels.
    """
    change = np.nan_to_num(np.fmax.reduce(efficiencies, axis=2) - np.fmin.reduce(efficiencies, axis=2))
    raw = change / (np.ptp(values, axis=1) / values.mean(axis=1))
    return np.asarray(raw / np.maximum(raw.max(axis=1, keepdims=True), 1e-12))


def thresholds(efficiencies: Floats, kept: int) -> Floats:
    """The strictest that ``kept`` sets all meet, if every target rejects the same number of sets."""
    known = efficiencies[:, np.isfinite(efficiencies).all(axis=0)]
    worst_ranks = rankdata(known, "max", axis=1).min(axis=0)
    rank = np.sort(worst_ranks)[-min(kept, len(worst_ranks))]
    return np.asarray(np.sort(known, axis=1)[:, rank - 1])


def narrowed(behavioural: Floats, low: float, high: float) -> tuple[float, float]:
    """From the first to the last of 15 classes that holds at least the mean number of behavioural values."""
    counts, edges = np.histogram(behavioural, CLASSES, (low, high))
    frequent = np.flatnonzero(counts * CLASSES >= counts.sum())
    return float(edges[frequent[0]]), float(edges[frequent[-1] + 1])


def informative(behavioural: Floats, low: float, high: float) -> bool:
    """Whether the values are more uneven than chance makes them. If not, narrowing would cut the range at random."""
    return bool(len(behavioural) and kstest((behavioural - low) / (high - low), "uniform").pvalue < BY_CHANCE)


def stalled(best_sums: Sequence[float]) -> bool:
    """Whether the last round's best sum of efficiencies is no higher than the one before."""
    return len(best_sums) > 1 and best_sums[-1] <= best_sums[-2]
