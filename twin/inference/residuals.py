"""Tests of whether residuals are independent and normal. Each test takes rows ``[K, n]`` and gives p-values."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtrc, ndtr, ndtri

from twin.basics.arrays import Floats

SIGNIFICANCE = 0.05


def runs_test(rows: Floats) -> Floats:
    """Wald and Wolfowitz: are there too few or too many stretches of one sign? Two-sided, by the normal limit."""
    count, positive = rows.shape[1], rows > 0
    runs = 1 + np.count_nonzero(positive[:, 1:] != positive[:, :-1], axis=1)
    above = np.count_nonzero(positive, axis=1)
    expected = 1 + 2 * above * (count - above) / count
    variance = (expected - 1) * (expected - 2) / (count - 1)
    return np.where(variance > 0, 2 * ndtr(-np.abs(runs - expected) / np.sqrt(np.maximum(variance, 1e-12))), 0.0)


def jarque_bera(rows: Floats) -> Floats:
    """Are skewness and kurtosis those of a normal distribution?"""
    count, centred = rows.shape[1], rows - rows.mean(axis=1, keepdims=True)
    squares = centred * centred
    variance = np.maximum(squares.mean(axis=1), 1e-100)
    skewness = np.vecdot(squares, centred) / count / variance**1.5
    kurtosis = np.vecdot(squares, squares) / count / variance**2
    return np.exp(-count / 12 * (skewness**2 + (kurtosis - 3) ** 2 / 4))


def ljung_box(rows: Floats) -> Floats:
    """Are the autocorrelations nil, over ten lags or a fifth of the record?"""
    count, centred = rows.shape[1], rows - rows.mean(axis=1, keepdims=True)
    lags = range(1, max(1, min(10, count // 5)) + 1)
    total = np.maximum(np.vecdot(centred, centred), 1e-100)
    terms = [(np.vecdot(centred[:, lag:], centred[:, :-lag]) / total) ** 2 / (count - lag) for lag in lags]
    return chdtrc(len(lags), count * (count + 2) * np.sum(terms, axis=0))


def share_white(rows: Floats) -> float:
    """The share of the rows that pass Daebel et al.'s two tests, runs and Jarque-Bera, at 5 %."""
    return float(np.mean((runs_test(rows) > SIGNIFICANCE) & (jarque_bera(rows) > SIGNIFICANCE)))


def stray(residuals: Floats) -> int | None:
    """The index of a residual far outside the rest, and far from its neighbours as the crest of a misfit is not."""
    worst, count = int(np.argmax(np.abs(residuals))), len(residuals)
    spread = np.delete(residuals, worst).std(ddof=1)
    around = np.median(residuals[max(worst - 2, 0) : worst + 3])
    limit = -ndtri(1e-4 / count) * spread * (1 + 5 / count)
    return worst if min(abs(residuals[worst]), abs(residuals[worst] - around)) > limit else None
