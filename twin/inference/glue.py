"""The steps of iterative GLUE (generalised likelihood uncertainty estimation), after Cosenza, Mannina and Viviani.

The method screens the parameters for sensitivity, simulates random sets of the sensitive ones, keeps the
"behavioural" sets that fit well, narrows each parameter's range to those, and repeats until the fit stops improving.
A target is a measured variable. Efficiencies are [targets, sets], and a set whose simulation failed is NaN.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.stats import kstest, rankdata

from twin.basics.arrays import Floats

SENSITIVE = 0.2  # the scaled sensitivity above which a parameter is calibrated (Cosenza et al.)
CLASSES = 15  # of the histogram on which a range is narrowed (Cosenza et al.)
SIGNIFICANCE = 0.01  # of the test in ``informative``, which is not in the paper. An assumption.


def efficiency(mean_squares: Floats, variances: Floats) -> Floats:
    """The Nash-Sutcliffe efficiency: 1 is a perfect fit, and 0 is as good as the mean of the observations.

    ``mean_squares`` are the mean squared errors, and ``variances`` [targets] those of the observations.
    """
    return np.asarray(1 - mean_squares / variances[:, None])


def scaled_sensitivities(values: Floats, efficiencies: Floats) -> Floats:
    """One-at-a-time sensitivities (eq. 1), each divided by the target's largest: [targets, parameters].

    Each parameter was varied alone over its ``values`` [parameters, steps], which gave ``efficiencies`` [targets,
    parameters, steps]. The paper divides by each parameter's mean efficiency, which makes any parameter look decisive
    if that mean happens to be near zero. Here a target's parameters share one mean, which cancels in the scaling.
    """
    change = np.nan_to_num(np.fmax.reduce(efficiencies, axis=2) - np.fmin.reduce(efficiencies, axis=2))
    relative_range = np.ptp(values, axis=1) / values.mean(axis=1)
    raw = change / relative_range
    return np.asarray(raw / np.maximum(raw.max(axis=1, keepdims=True), 1e-12))


def thresholds(efficiencies: Floats, kept: int) -> Floats:
    """The efficiency [targets] that a behavioural set must reach.

    These are the highest thresholds that ``kept`` sets meet together, when each target rejects equally many sets.
    """
    known = efficiencies[:, np.isfinite(efficiencies).all(axis=0)]
    worst_ranks = rankdata(known, "max", axis=1).min(axis=0)
    rank = np.sort(worst_ranks)[-min(kept, len(worst_ranks))]
    return np.asarray(np.sort(known, axis=1)[:, rank - 1])


def narrowed(behavioural: Floats, low: float, high: float) -> tuple[float, float]:
    """A parameter's new range: from the first to the last histogram class with at least the mean frequency.

    ``behavioural`` holds its values in the behavioural sets, and ``low`` to ``high`` is its present range.
    """
    counts, edges = np.histogram(behavioural, CLASSES, (low, high))
    frequent = np.flatnonzero(counts * CLASSES >= counts.sum())
    return float(edges[frequent[0]]), float(edges[frequent[-1] + 1])


def informative(behavioural: Floats, low: float, high: float) -> bool:
    """Whether the values differ significantly from a uniform distribution, by the Kolmogorov-Smirnov test.

    If they do not, narrowing would cut the range at random.
    """
    if not len(behavioural):
        return False
    return bool(kstest((behavioural - low) / (high - low), "uniform").pvalue < SIGNIFICANCE)


def stalled(best_sums: Sequence[float]) -> bool:
    """Whether the last round's best sum of efficiencies is no higher than the one before."""
    return len(best_sums) > 1 and best_sums[-1] <= best_sums[-2]
