"""The accuracy of the last week's forecasts, for the table on a process's page."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from twin.basics.durations import DAY, HOUR
from twin.console.sensors import FaultPeriod
from twin.console.trends import FINE, Trends
from twin.inference.forecast_scores import HEADLINE_HORIZONS, pair

WEEK = 7 * DAY


@dataclass(frozen=True)
class Skill:
    """Mean absolute errors in the signal's unit: of the median forecast, and of the persistence baseline."""

    signal: str
    horizon_min: int
    cases: int
    error: float
    persistence_error: float
    coverage_90: float


def recent_skill(trends: Trends, signal: str, now: float, faulty: Sequence[FaultPeriod]) -> Iterator[Skill]:
    """As in a replay, one forecast an hour is scored, and readings from periods of sensor failure are left out."""
    start = int(now - WEEK - 60 * max(HEADLINE_HORIZONS)) // FINE * FINE
    names = [f"reading/{signal}", *(f"forecast/{signal}/{horizon}" for horizon in HEADLINE_HORIZONS)]
    read, *forecasts = trends.read(names, start, FINE).values()
    readings = np.array([start + np.array(read.seconds), read.middle], dtype=float).T
    for fault in faulty:
        readings = readings[(readings[:, 0] < fault.start) | (fault.end <= readings[:, 0])]
    for horizon, forecast in zip(HEADLINE_HORIZONS, forecasts, strict=True):
        rows = np.array([start + np.array(forecast.seconds), forecast.low, forecast.middle, forecast.high], dtype=float)
        _, first_of_each_hour = np.unique(rows[0] // HOUR, return_index=True)
        due, low, median, high = rows[:, first_of_each_hour]
        paired = pair(due - 60 * horizon, horizon, readings)
        scored = (now - WEEK < due) & (due <= now) & np.isfinite(paired.truth + paired.persistence + median)
        if scored.any():
            error = float(np.abs(median - paired.truth)[scored].mean())
            persistence_error = float(np.abs(paired.persistence - paired.truth)[scored].mean())
            coverage = float(((low <= paired.truth) & (paired.truth <= high))[scored].mean())
            yield Skill(signal, horizon, int(scored.sum()), error, persistence_error, coverage)
