"""How well the forecasts of the last week did."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from twin.basics.durations import DAY, HOUR
from twin.console.sensors import Spell
from twin.console.trends import FINE, Trends
from twin.inference.forecast_scores import HEADLINE_HORIZONS, pair

WEEK = 7 * DAY


@dataclass(frozen=True)
class Skill:
    """Mean absolute errors in the signal's unit: of the median, and of taking the reading to stay as it was."""

    signal: str
    horizon_min: int
    cases: int
    error: float
    persistence_error: float
    coverage_90: float


def recent_skill(trends: Trends, signal: str, now: float, faulty: Sequence[Spell]) -> Iterator[Skill]:
    """As in a replay, one forecast an hour is scored, and none on a reading that was not believed."""
    start = int(now - WEEK - 60 * max(HEADLINE_HORIZONS)) // FINE * FINE
    names = [f"reading/{signal}", *(f"forecast/{signal}/{horizon}" for horizon in HEADLINE_HORIZONS)]
    read, *forecasts = trends.read(names, start, FINE).values()
    readings = np.array([start + np.array(read.seconds), read.middle], dtype=float).T
    for spell in faulty:
        readings = readings[(readings[:, 0] < spell.start) | (spell.end <= readings[:, 0])]
    for horizon, forecast in zip(HEADLINE_HORIZONS, forecasts, strict=True):
        rows = np.array([start + np.array(forecast.seconds), forecast.low, forecast.middle, forecast.high], dtype=float)
        due, low, median, high = rows[:, np.unique(rows[0] // HOUR, return_index=True)[1]]
        found = pair(due - 60 * horizon, horizon, readings)
        scored = (now - WEEK < due) & (due <= now) & np.isfinite(found.truth + found.persistence + median)
        if scored.any():
            error, plain = (float(np.abs(guess - found.truth)[scored].mean()) for guess in (median, found.persistence))
            covered = float(((low <= found.truth) & (found.truth <= high))[scored].mean())
            yield Skill(signal, horizon, int(scored.sum()), error, plain, covered)
