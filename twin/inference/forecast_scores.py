"""Forecast verification: scores the twin's forecasts against the readings, and against two naive baselines.

Times are seconds since 1970. A score is None if there are no cases to compute it from.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.special import ndtri

from twin.basics.arrays import Floats
from twin.basics.durations import DAY

HEADLINE_HORIZONS = (60, 120, 360, 1_440)  # minutes; a signal's overall score is the mean over these
# The cases needed at each headline horizon to score a signal: two days of hourly forecasts. An assumption.
FEWEST_CASES = 48
QUANTILE_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)  # of every forecast
EXPECTED_RANKS = (0.05, 0.2, 0.25, 0.25, 0.2, 0.05)  # the rank histogram of a perfectly calibrated forecast
# How far (s) a reading may be from the forecast's target time. Just over half of 15 min, so that a signal which is
# logged every quarter hour always has one.
_TIME_TOLERANCE = 8 * 60.0


@dataclass(frozen=True)
class ForecastScore:
    """The scores of one signal at one horizon, all from the same ``cases``. Errors are in the signal's unit.

    ``mae`` is the mean absolute error of the forecast's median, and ``crps`` the continuous ranked probability score.
    A baseline is a single value, so its CRPS equals its MAE. A coverage is the share of readings within that interval.
    """

    signal: str
    horizon_min: int
    cases: int
    mae: float | None = None
    crps: float | None = None
    coverage_50: float | None = None
    coverage_90: float | None = None
    persistence_mae: float | None = None
    yesterday_mae: float | None = None
    ranks: list[float] | None = None  # rank histogram: shares of readings below, between and above the quantiles

    @property
    def skill(self) -> float | None:
        """The share of the better baseline's error that the twin avoids. None if that baseline made no error."""
        best = min(self.persistence_mae or 0, self.yesterday_mae or 0)
        return 1 - self.mae / best if best and self.mae is not None else None


@dataclass(frozen=True)
class SignalScore:
    """The means over the headline horizons. They are None unless every one of those has enough cases."""

    signal: str
    skill: float | None
    coverage_90: float | None


@dataclass(frozen=True)
class Pairs:
    """The outcome and the two baselines for each forecast; NaN where there is none.

    The truth is the reading nearest to the target time, if it is within 8 min and later than the forecast.
    Persistence is the last reading when the forecast was made. Yesterday's value is the last reading 24 h before the
    target (whole days more for longer horizons, so that it is always in the past).
    """

    truth: Floats
    persistence: Floats
    yesterday: Floats


def score_forecasts(
    forecasts: Mapping[tuple[str, int], Floats], readings: Mapping[str, Floats], since: float
) -> list[ForecastScore]:
    """Score the forecasts made at or after ``since``, in order of signal and horizon.

    ``forecasts[signal, horizon_min]`` has rows (time made, q05, q25, q50, q75, q95), and ``readings[signal]`` has
    rows (time, value) in order of time. A forecast is a case only if it has a truth and both baselines.
    """
    return [
        _score_forecast(
            signal, horizon, _finite_rows(rows, 6), _finite_rows(readings.get(signal, np.empty(0)), 2), since
        )
        for (signal, horizon), rows in sorted(forecasts.items())
    ]


def score_signal(signal: str, scores: Sequence[ForecastScore]) -> SignalScore:
    """One signal's overall score, from the scores of all signals and horizons."""
    headline = [score for score in scores if score.signal == signal and score.horizon_min in HEADLINE_HORIZONS]
    usable = [score for score in headline if score.cases >= FEWEST_CASES]

    def mean(values: Sequence[float | None]) -> float | None:
        known = [value for value in values if value is not None]
        return sum(known) / len(known) if len(known) == len(HEADLINE_HORIZONS) else None

    skill = mean([score.skill for score in usable])
    coverage = mean([score.coverage_90 for score in usable])
    return SignalScore(signal, skill, coverage)


def _finite_rows(rows: Floats, width: int) -> Floats:
    rows = np.asarray(rows, dtype=float).reshape(-1, width)
    return rows[np.isfinite(rows).all(axis=1)]


def pair(made: Floats, horizon_min: int, readings: Floats) -> Pairs:
    """Match the forecasts ``made`` at these times with ``readings``, rows of (time, value) in order of time."""
    if not len(readings):
        return Pairs(*np.full((3, len(made)), np.nan))
    times, values = readings.T
    target = made + 60 * horizon_min
    midpoints = (times[:-1] + times[1:]) / 2
    nearest = np.searchsorted(midpoints, target)
    latest = np.searchsorted(times, made, side="right") - 1
    verifiable = (np.abs(times[nearest] - target) <= _TIME_TOLERANCE) & (nearest > latest)
    days_back = max(np.ceil(60 * horizon_min / DAY), 1)
    yesterday = np.searchsorted(times, target - DAY * days_back, side="right") - 1
    return Pairs(
        truth=np.where(verifiable, values[nearest], np.nan),
        persistence=np.where(latest >= 0, values[latest], np.nan),
        yesterday=np.where(yesterday >= 0, values[yesterday], np.nan),
    )


def _score_forecast(signal: str, horizon: int, rows: Floats, readings: Floats, since: float) -> ForecastScore:
    pairs = pair(rows[:, 0], horizon, readings)
    case = (rows[:, 0] >= since) & np.isfinite(pairs.truth) & np.isfinite(pairs.yesterday)
    if not case.any():
        return ForecastScore(signal, int(horizon), 0)
    truth = pairs.truth[case]
    quantiles = rows[case, 1:]
    q05, q25, q50, q75, q95 = quantiles.T
    rank = np.sum([truth >= q05, truth >= q25, truth >= q50, truth > q75, truth > q95], axis=0)
    return ForecastScore(
        signal,
        int(horizon),
        cases=len(truth),
        mae=float(np.abs(q50 - truth).mean()),
        crps=float(_crps(quantiles, truth).mean()),
        coverage_50=float(((q25 <= truth) & (truth <= q75)).mean()),
        coverage_90=float(((q05 <= truth) & (truth <= q95)).mean()),
        persistence_mae=float(np.abs(pairs.persistence[case] - truth).mean()),
        yesterday_mae=float(np.abs(pairs.yesterday[case] - truth).mean()),
        ranks=(np.bincount(rank, minlength=6) / len(truth)).tolist(),
    )


def _crps(quantiles: Floats, truth: Floats) -> Floats:
    """The continuous ranked probability score: twice the pinball loss, averaged over 200 evenly spaced levels.

    The quantiles between and beyond the five given lie on straight lines against the normal score of their level,
    so a normal forecast is rebuilt exactly and a skewed one keeps its skew.
    """
    levels = (np.arange(200) + 0.5) / 200
    basis = make_interp_spline(ndtri(QUANTILE_LEVELS), np.eye(5), k=1)(ndtri(levels))
    total = np.zeros(len(truth))
    for level, weights in zip(levels, basis, strict=True):
        error = truth - quantiles @ weights
        total += np.maximum(level * error, (level - 1) * error)
    return 2 * total / len(levels)
