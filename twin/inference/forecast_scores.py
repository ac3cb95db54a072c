"""How good forecasts were, beside rivals that need no twin.

Times are seconds since 1970. A figure that has no cases to rest on is None.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.special import ndtri

from twin.basics.arrays import Floats
from twin.basics.durations import DAY

HEADLINE_HORIZONS = (60, 120, 360, 1_440)
FEWEST_CASES = 48  # at each of them, to judge a signal
EXPECTED_RANKS = (0.05, 0.2, 0.25, 0.25, 0.2, 0.05)
_NEAR = 8 * 60.0  # how far a reading may lie from a forecast's target; it reaches one taken every 15 min


@dataclass(frozen=True)
class ForecastScore:
    """One signal at one horizon. Errors are in the signal's unit, and all rest on the same ``cases``.

    ``mae`` is that of the median. A baseline is a single value, so its CRPS equals its MAE.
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
    ranks: list[float] | None = None  # the shares of readings below, between and above the five quantiles

    @property
    def skill(self) -> float | None:
        """The share of the better baseline's error that the twin avoids. None if that baseline made no error."""
        best = min(self.persistence_mae or 0, self.yesterday_mae or 0)
        return 1 - self.mae / best if best and self.mae is not None else None


@dataclass(frozen=True)
class SignalScore:
    """Means over the headline horizons; None unless each has enough cases."""

    signal: str
    skill: float | None
    coverage_90: float | None


@dataclass(frozen=True)
class Pairs:
    """For each forecast, and NaN where there is none.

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
        _score_forecast(signal, horizon, _finite(rows, 6), _finite(readings.get(signal, np.empty(0)), 2), since)
        for (signal, horizon), rows in sorted(forecasts.items())
    ]


def score_signal(signal: str, scores: Sequence[ForecastScore]) -> SignalScore:
    own = [s for s in scores if s.signal == signal and s.horizon_min in HEADLINE_HORIZONS and s.cases >= FEWEST_CASES]

    def mean(values: Sequence[float | None]) -> float | None:
        known = [value for value in values if value is not None]
        return sum(known) / len(known) if len(known) == len(HEADLINE_HORIZONS) else None

    return SignalScore(signal, mean([score.skill for score in own]), mean([score.coverage_90 for score in own]))


def _finite(rows: Floats, width: int) -> Floats:
    rows = np.asarray(rows, dtype=float).reshape(-1, width)
    return rows[np.isfinite(rows).all(axis=1)]


def pair(made: Floats, horizon_min: int, readings: Floats) -> Pairs:
    """``readings`` has rows (time, value) in order of time, and ``made`` is when each forecast was made."""
    if not len(readings):
        return Pairs(*np.full((3, len(made)), np.nan))
    (times, values), target = readings.T, made + 60 * horizon_min
    nearest = np.searchsorted((times[:-1] + times[1:]) / 2, target)
    latest = np.searchsorted(times, made, side="right") - 1
    yesterday = np.searchsorted(times, target - DAY * max(np.ceil(60 * horizon_min / DAY), 1), side="right") - 1
    return Pairs(
        np.where((np.abs(times[nearest] - target) <= _NEAR) & (nearest > latest), values[nearest], np.nan),
        np.where(latest >= 0, values[latest], np.nan),
        np.where(yesterday >= 0, values[yesterday], np.nan),
    )


def _score_forecast(signal: str, horizon: int, rows: Floats, readings: Floats, since: float) -> ForecastScore:
    found = pair(rows[:, 0], horizon, readings)
    case = (rows[:, 0] >= since) & np.isfinite(found.truth) & np.isfinite(found.yesterday)
    if not case.any():
        return ForecastScore(signal, int(horizon), 0)
    truth, quantiles = found.truth[case], rows[case, 1:]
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
        persistence_mae=float(np.abs(found.persistence[case] - truth).mean()),
        yesterday_mae=float(np.abs(found.yesterday[case] - truth).mean()),
        ranks=(np.bincount(rank, minlength=6) / len(truth)).tolist(),
    )


def _crps(quantiles: Floats, truth: Floats) -> Floats:
    """The continuous ranked probability score: twice the pinball loss, averaged over 200 evenly spaced levels.

    The quantiles between and beyond the five given lie on straight lines against the normal score of their level,
    so a normal forecast is rebuilt exactly and a skewed one keeps its skew.
    """
    levels = (np.arange(200) + 0.5) / 200
    basis = make_interp_spline(ndtri([0.05, 0.25, 0.5, 0.75, 0.95]), np.eye(5), k=1)(ndtri(levels))
    total = np.zeros(len(truth))
    for level, weights in zip(levels, basis, strict=True):
        miss = truth - quantiles @ weights
        total += np.maximum(level * miss, (level - 1) * miss)
    return 2 * total / len(levels)
