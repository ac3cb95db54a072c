"""How well the forecasts of the last week did."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from twin.console.sensors import Spell
from twin.console.trends import FINE, HORIZONS, Trends
from twin.plant.distributions import Floats

WEEK = 7 * 86_400
NEAR = 8 * 60  # seconds by which a reading may miss a forecast's time


@dataclass(frozen=True)
class Skill:
    """Mean absolute errors in the signal's unit: of the median, and of taking the reading to stay as it was."""

    signal: str
    horizon_min: int
    cases: int
    error: float
    persistence_error: float
    coverage_90: float


def _nearest(times: Floats, values: Floats, wanted: Floats) -> Floats:
    index = np.rint(np.interp(wanted, times, np.arange(len(times)))).astype(int)
    return np.where(np.abs(times[index] - wanted) <= NEAR, values[index], np.nan)


def recent_skill(trends: Trends, signal: str, now: float, faulty: Sequence[Spell]) -> Iterator[Skill]:
    """One forecast an hour is scored, and none on a reading that was not believed."""
    start = int(now - WEEK - 60 * max(HORIZONS)) // FINE * FINE
    names = [f"reading/{signal}", *(f"forecast/{signal}/{horizon}" for horizon in HORIZONS)]
    read, *forecasts = trends.read(names, start, FINE).values()
    times, values = start + np.array(read.seconds, dtype=float), np.array(read.middle, dtype=float)
    for spell in faulty:
        values[(spell.start <= times) & (times < spell.end)] = np.nan
    for horizon, forecast in zip(HORIZONS, forecasts, strict=True) if len(times) else ():
        due = start + np.array(forecast.seconds, dtype=float)
        low, median, high = np.array([forecast.low, forecast.middle, forecast.high], dtype=float)
        truth, then = _nearest(times, values, due), _nearest(times, values, due - 60 * horizon)
        scored = (due % 3_600 == 0) & (now - WEEK < due) & (due <= now) & np.isfinite(truth + then + median)
        if scored.any():
            error, persistence = (float(np.abs(guess - truth)[scored].mean()) for guess in (median, then))
            covered = float(((low <= truth) & (truth <= high))[scored].mean())
            yield Skill(signal, horizon, int(scored.sum()), error, persistence, covered)
