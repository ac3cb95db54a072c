"""Tests of whether residuals are white noise: independent and normal.

Each test takes K series of residuals as ``rows[K, n]``, and returns K p-values. A small one speaks against white noise.
Daebel et al. is chapter 5 of Neumann (2007), Diss. ETH 16975.
"""

from __future__ import annotations

import numpy as np
from scipy.special import chdtrc, ndtr, ndtri

from twin.basics.arrays import Floats

SIGNIFICANCE = 0.05  # the conventional level
# The probability that ``stray`` finds an outlier in a record of normal residuals, on each side. An assumption.
_FALSE_OUTLIER_PROBABILITY = 1e-4


def runs_test(rows: Floats) -> Floats:
    """The Wald-Wolfowitz test for too few or too many runs of one sign. Two-sided, by the normal approximation."""
    count = rows.shape[1]
    positive = rows > 0
    runs = 1 + np.count_nonzero(positive[:, 1:] != positive[:, :-1], axis=1)
    above = np.count_nonzero(positive, axis=1)
    expected = 1 + 2 * above * (count - above) / count
    variance = (expected - 1) * (expected - 2) / (count - 1)
    z_score = np.abs(runs - expected) / np.sqrt(np.maximum(variance, 1e-12))
    return np.where(variance > 0, 2 * ndtr(-z_score), 0.0)


def jarque_bera(rows: Floats) -> Floats:
    """The Jarque-Bera test of whether the skewness and kurtosis are those of a normal distribution."""
    count = rows.shape[1]
    centred = rows - rows.mean(axis=1, keepdims=True)
    squares = centred * centred
    variance = np.maximum(squares.mean(axis=1), 1e-100)
    skewness = np.vecdot(squares, centred) / count / variance**1.5
    kurtosis = np.vecdot(squares, squares) / count / variance**2
    return np.exp(-count / 12 * (skewness**2 + (kurtosis - 3) ** 2 / 4))


def ljung_box(rows: Floats) -> Floats:
    """The Ljung-Box test for autocorrelation, over ten lags or a fifth of the record if that is less."""
    count = rows.shape[1]
    centred = rows - rows.mean(axis=1, keepdims=True)
    lags = range(1, max(1, min(10, count // 5)) + 1)
    total = np.maximum(np.vecdot(centred, centred), 1e-100)
    terms = [(np.vecdot(centred[:, lag:], centred[:, :-lag]) / total) ** 2 / (count - lag) for lag in lags]
    return chdtrc(len(lags), count * (count + 2) * np.sum(terms, axis=0))


def share_white(rows: Floats) -> float:
    """The share of the rows that pass Daebel et al.'s two tests, runs and Jarque-Bera, at 5 %."""
    return float(np.mean((runs_test(rows) > SIGNIFICANCE) & (jarque_bera(rows) > SIGNIFICANCE)))


def stray(residuals: Floats) -> int | None:
    """The index of the largest residual if it is an isolated outlier, and otherwise None.

    It must be far from zero and also far from its neighbours. The peak of a systematic misfit is close to them.
    """
    count = len(residuals)
    worst = int(np.argmax(np.abs(residuals)))
    sd_of_others = np.delete(residuals, worst).std(ddof=1)
    local_median = np.median(residuals[max(worst - 2, 0) : worst + 3])
    small_sample_allowance = 1 + 5 / count
    limit = -ndtri(_FALSE_OUTLIER_PROBABILITY / count) * sd_of_others * small_sample_allowance
    distance = min(abs(residuals[worst]), abs(residuals[worst] - local_median))
    return worst if distance > limit else None
