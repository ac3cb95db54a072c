"""Ozone in stirred tanks in series, with first-order decay. Units: mg/L and hours.

Neumann (2007), Diss. ETH 16975, chapters 2 and 3.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from twin.basics.arrays import Floats

FASTEST_DECAY = 200.0  # 1/h; a half-life of 12 s, beyond which no residual is left to measure

Values = Floats | float


@dataclass(frozen=True)
class Stage:
    """Equal stirred tanks in series. ``residence_time`` (h) covers all of them."""

    residence_time: Values
    tanks: Values

    def part(self, fraction: float) -> Stage:
        return Stage(self.residence_time * fraction, self.tanks * fraction)


Path = Sequence[Stage]


def log_loss(decay: Values, path: Path) -> Floats:
    """ln(inlet / outlet) of the steady residual along a path (chapter 3, eq. 1)."""
    losses = (stage.tanks * np.log1p(decay * stage.residence_time / stage.tanks) for stage in path)
    return np.asarray(sum(losses, np.zeros(np.shape(decay))))


def delay(decay: Values, path: Path) -> Floats:
    """Mean travel time (h) of the ozone that survives a path; also the slope of ``log_loss`` in ``decay``."""
    times = (stage.residence_time / (1 + decay * stage.residence_time / stage.tanks) for stage in path)
    return np.asarray(sum(times, np.zeros(np.shape(decay))))


def decay_between(first: Floats, second: Floats, to_first: Path, to_second: Path) -> Floats:
    """The decay constant (1/h) that explains two residuals, each at the end of its path (chapter 2, eq. 4).

    With a side-stream vessel the equation may have two roots or none. Newton's method, rising from zero,
    finds the lower and physical one. NaN stands where there is no root from 0 to ``FASTEST_DECAY``.
    """
    with np.errstate(all="ignore"):
        wanted = np.log(np.where((first > 0) & (second > 0), first / second, np.nan))
        direction = np.sign(delay(0.0, to_second) - delay(0.0, to_first))
        decay = np.zeros(np.broadcast(wanted, direction).shape)
        for _ in range(30):
            miss = wanted - log_loss(decay, to_second) + log_loss(decay, to_first)
            slope = delay(decay, to_second) - delay(decay, to_first)
            step = np.where(slope * direction > 0, miss / slope, np.nan)
            step = np.clip(step, -decay / 2, 1 + decay)  # a long step could land beyond the turning point
            decay = np.where(decay > FASTEST_DECAY, np.nan, decay + step)
            if not np.any(np.abs(step) > 1e-9):
                break
        return np.where(np.abs(miss) < 1e-6, decay, np.nan)


def tank_exposures(inlet: Floats, decay: Floats, chambers: Path) -> Floats:
    """Mean exposure (mg·min/L) in each tank: a row for each member, zeros where it has fewer tanks (eqs. 1 to 4)."""
    columns = []
    residual = inlet
    for chamber in chambers:
        each = chamber.residence_time / chamber.tanks
        surviving = 1 / (1 + decay * each)
        for tank in range(int(np.max(chamber.tanks))):
            present = tank < chamber.tanks
            residual = np.where(present, residual * surviving, residual)
            columns.append(np.where(present, 60 * each * residual, 0))
    return np.column_stack(columns)
