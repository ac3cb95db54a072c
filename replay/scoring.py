"""How good a replay's forecasts and predictive alarms were, beside rivals that need no twin.

Times are seconds since 1970. A figure that has no cases to rest on is None.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import make_interp_spline
from scipy.special import ndtri

from connectors.records import iso
from twin.plant.distributions import Floats

Flags = NDArray[np.bool_]

HEADLINE_HORIZONS = (60, 120, 360, 1_440)
FEWEST_CASES = 48  # at each of them, to judge a signal
EXPECTED_RANKS = (0.05, 0.2, 0.25, 0.25, 0.2, 0.05)

_HOUR = 3_600.0
_DAY = 24 * _HOUR
_NEAR = 8 * 60.0  # how far a reading may lie from a forecast's target; it reaches one taken every 15 min
_LOOK_AHEAD = _DAY
_SHORT_DIP = 2 * _HOUR
_COLUMNS = 99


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
class WarningScore:
    """How one alarm did. ``share_active`` exposes an alarm that catches everything by being always on."""

    caught: int
    median_lead_h: float | None
    false_alarms: int
    false_alarms_per_week: float | None
    share_active: float | None
    leads_h: list[float | None]  # for each exceedance; None if it was missed

    @property
    def ahead(self) -> int:
        """The exceedances that it announced before they began."""
        return sum(bool(lead) for lead in self.leads_h)


@dataclass(frozen=True)
class AlarmScore:
    permit: str
    days: float
    exceedances: int
    twin: WarningScore
    threshold: WarningScore | None  # None where no sensor reads what the permit limits
    periods: list[tuple[str, str]]  # the first and last tick of each exceedance


def score_forecasts(
    forecasts: Mapping[tuple[str, int], Floats], readings: Mapping[str, Floats], since: float
) -> list[ForecastScore]:
    """Score the forecasts made at or after ``since``, in order of signal and horizon.

    ``forecasts[signal, horizon_min]`` has rows (time made, q05, q25, q50, q75, q95), and ``readings[signal]`` has
    rows (time, value) in order of time. The truth is the reading nearest to the target time, if it is within 8 min
    and later than the forecast. Persistence is the last reading when the forecast was made. Yesterday's value is the
    last reading 24 h before the target (whole days more for longer horizons, so that it is always in the past).
    A forecast is a case only if it has a truth and both baselines.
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


def _score_forecast(signal: str, horizon: int, rows: Floats, readings: Floats, since: float) -> ForecastScore:
    if not len(readings):
        return ForecastScore(signal, int(horizon), 0)
    times, values = readings.T
    made, target = rows[:, 0], rows[:, 0] + 60 * horizon
    nearest = np.searchsorted((times[:-1] + times[1:]) / 2, target)
    latest = np.searchsorted(times, made, side="right") - 1
    yesterday = np.searchsorted(times, target - _DAY * max(np.ceil(60 * horizon / _DAY), 1), side="right") - 1
    case = (made >= since) & (np.abs(times[nearest] - target) <= _NEAR) & (nearest > latest) & (yesterday >= 0)
    if not case.any():
        return ForecastScore(signal, int(horizon), 0)
    truth, quantiles = values[nearest[case]], rows[case, 1:]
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
        persistence_mae=float(np.abs(values[latest[case]] - truth).mean()),
        yesterday_mae=float(np.abs(values[yesterday[case]] - truth).mean()),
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


def score_alarms(
    permit: str, times: Floats, breached: Flags, twin_active: Flags, threshold_active: Flags | None
) -> AlarmScore:
    """Score the twin's predictive alarm and a plain threshold on the sensor. All arrays are on the same ticks.

    An exceedance is a run of ticks in breach; runs less than 2 h apart are one. An alarm catches it if it is active
    at the exceedance's first tick, or was active during the 24 h before it and since the previous exceedance ended.
    The lead time runs from the raising of the latest such alarm, but from no earlier than the end of the previous
    exceedance and for at most the 24 h that the twin looks ahead. An alarm is false if nothing is in breach while it
    is active or within 24 h of its raising; one raised in the last 24 h may be cut short, and is not called false.
    """
    times, breached = np.asarray(times, dtype=float), np.asarray(breached, dtype=bool)
    episodes: list[tuple[int, int]] = []
    for first, last in _runs(breached):
        if episodes and times[first] - times[episodes[-1][1] + 1] < _SHORT_DIP:
            first = episodes.pop()[0]
        episodes.append((first, last))
    days = float(times[-1] - times[0]) / _DAY if len(times) else 0.0
    twin = _score_warning(times, breached, twin_active, episodes, days)
    threshold = None if threshold_active is None else _score_warning(times, breached, threshold_active, episodes, days)
    periods = [(iso(times[first]), iso(times[last])) for first, last in episodes]
    return AlarmScore(permit, days, len(episodes), twin, threshold, periods)


def _runs(flags: Flags) -> list[tuple[int, int]]:
    """The first and last index of each run of True."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return list(zip(edges[::2].tolist(), (edges[1::2] - 1).tolist(), strict=True))


def _score_warning(
    times: Floats, breached: Flags, active: Flags, episodes: Sequence[tuple[int, int]], days: float
) -> WarningScore:
    active, quiet_from = np.asarray(active, dtype=bool), 0
    each: list[float | None] = []
    for first, last in episodes:
        earliest = max(quiet_from, int(np.searchsorted(times, times[first] - _LOOK_AHEAD)))
        warnings = _runs(active[earliest : first + 1])
        each.append(float(times[first] - times[earliest + warnings[-1][0]]) / _HOUR if warnings else None)
        quiet_from = last + 1
    leads, false = [lead for lead in each if lead is not None], 0
    for raised, last in _runs(active):
        deadline = times[raised] + _LOOK_AHEAD
        stop = max(last + 1, int(np.searchsorted(times, deadline, side="right")))
        false += bool(deadline <= times[-1] and not breached[raised:stop].any())
    return WarningScore(
        caught=len(leads),
        median_lead_h=float(np.median(leads)) if leads else None,
        false_alarms=false,
        false_alarms_per_week=7 * false / days if days else None,
        share_active=float(np.diff(times) @ active[:-1]) / (days * _DAY) if days else None,
        leads_h=each,
    )


def score_lines(forecast_scores: Sequence[ForecastScore], alarm_scores: Sequence[AlarmScore]) -> list[str]:
    """A table for each kind of score that there is, under 100 columns wide."""
    forecasts = [
        [
            score.signal,
            f"{score.horizon_min / 60:g} h" if score.horizon_min % 60 == 0 else f"{score.horizon_min} min",
            str(score.cases),
            *map(_error, (score.mae, score.crps, score.persistence_mae, score.yesterday_mae)),
            *(_cell(share, ".0%") for share in (score.coverage_50, score.coverage_90)),
        ]
        for score in forecast_scores
    ]
    alarms = [
        [
            score.permit,
            name,
            f"{warning.caught} of {score.exceedances}",
            _cell(warning.median_lead_h, ".1f"),
            _cell(warning.false_alarms_per_week, ".1f"),
            _cell(warning.share_active, ".0%"),
        ]
        for score in alarm_scores
        for name, warning in (("twin", score.twin), ("threshold", score.threshold))
        if warning
    ]
    errors = ["MAE", "CRPS", "Persistence", "Yesterday"]
    upper = _table(["Signal", "Ahead", "Cases", *errors, "In 50%", "In 90%"], forecasts)
    lower = _table(["Permit", "Alarm", "Caught", "Median lead (h)", "False a week", "Time active"], alarms)
    return [*upper, *([""] if upper and lower else []), *lower]


def _cell(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def _error(value: float | None) -> str:
    return _cell(value, ".3f" if (value or 0) < 10 else ".1f" if (value or 0) < 1e5 else ".1e")


def _table(header: list[str], rows: list[list[str]]) -> list[str]:
    """The first column holds names, which are shortened where the line would be too long."""
    if not rows:
        return []
    first, *widths = (max(map(len, column)) for column in zip(header, *rows, strict=True))
    first = min(first, _COLUMNS - sum(widths) - 2 * len(widths))
    return [
        "  ".join(
            [(name if len(name) <= first else f"{name[: first - 3]}...").ljust(first), *map(str.rjust, cells, widths)]
        )
        for name, *cells in (header, *rows)
    ]
