"""How a line's measured drivers go on: their daily pattern, how departures from it fade, and the control law.

Each driver's root is a linear function of its last two hours, and aeration also of the ammonium in them.
"""

from __future__ import annotations

from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from twin.basics.arrays import Floats
from twin.basics.slots import SLOTS_PER_DAY, SLOTS_PER_HOUR, local_clock
from twin.inference.periodic_pattern import fit_rhythm
from twin.processes.logbook import Logbook
from twin.processes.sludge.model.line_model import Measured
from twin.processes.sludge.model.readout import root, square
from twin.processes.sludge.section.line import Line

HOURS_LEARNED = 14 * 24
FEWEST_HOURS = 72  # for the influent to follow the dry-weather model, and not the median of past days
HALF_LIFE = 5 * 24  # hours; a new control law soon outweighs the old one
PRIOR = np.array([0.8, 0.0, 0.0, 0.0])  # departures fade within hours, and there is no feedback
PRIOR_HOURS = 6.0
PRIOR_STEP = 0.06  # standard deviation of an hour's change, as a share of the root


class Habits:
    """Made at the logbook's last slot; ``next_hours`` then steps each member through the day."""

    def __init__(
        self, line: Line, logbook: Logbook, zone: ZoneInfo, generator: np.random.Generator, members: int
    ) -> None:
        typical = {value.signal: value.typical for value in line.drivers.values() if value.signal}
        aeration = {tank.aeration.signal for tank in line.tanks if tank.aeration}
        self.feedback = next((sensor.signal for sensor in line.sensors[::-1] if sensor.measures == "nh4"), "")
        self._signals = list(typical)
        typical[self.feedback] = 1.0
        slots = logbook.last + SLOTS_PER_HOUR * np.arange(-HOURS_LEARNED, SLOTS_PER_DAY // SLOTS_PER_HOUR + 1)
        values = np.array([root(logbook.at(signal, slots[: HOURS_LEARNED + 1])) for signal in typical])
        patterns = np.array([root(logbook.usual(s, slots, zone, value)) for s, value in typical.items()])
        influent = {value.signal for place, value in line.drivers.items() if place[0] in ("flow", "influent")}
        for row, signal in enumerate(self._signals):
            if signal in influent and np.isfinite(values[row]).sum() >= FEWEST_HOURS:
                clock = local_clock(slots, zone)
                patterns[row] = fit_rhythm(clock[: HOURS_LEARNED + 1], values[row]).at(clock)
        departures = values - patterns[:, : HOURS_LEARNED + 1]
        self._pattern, self._hour = patterns[:, HOURS_LEARNED:, None], 0
        self._recent = np.nan_to_num(departures[:, -2:, None]) + np.zeros(members)
        controlled = np.array([signal in aeration for signal in self._signals], dtype=bool)
        self._weights, residuals = _fit(departures, controlled)
        spread = PRIOR_STEP * np.array([0.1 if s == line.temperature.signal else 1 for s in self._signals])
        self._shocks = _resample(residuals, spread * self._pattern[:-1].mean(axis=(1, 2)), generator, members)
        # Beyond what has been seen a linear law means nothing, and blowers have limits.
        seen = np.isfinite(values[:-1]).sum(axis=1) >= 48
        self._lowest = np.where(seen & controlled, np.nan_to_num(values[:-1], nan=np.inf).min(axis=1), 0)[:, None]
        most = np.maximum(np.nan_to_num(values[:-1]).max(axis=1), patterns[:-1].max(axis=1))
        warmth = np.array([signal == line.temperature.signal for signal in self._signals], dtype=bool)
        self._highest = (most * np.where(seen & controlled, 1, np.where(warmth, 1.05, 1.5)))[:, None]

    def next_hours(self, count: int, ammonium: Floats | None) -> Measured:
        """The drivers in each slot. ``ammonium`` is the root of what the feedback probe reads now; None at first."""
        recent = self._recent[-1]
        departure = recent[1].copy() if ammonium is None else ammonium - self._pattern[-1, self._hour]
        hours = []
        for _ in range(count):
            if self._hour:
                recent[:] = recent[1].copy(), departure
            hours.append(self._next_hour())
        values = square(np.concatenate(hours))
        return {signal: values[:, index] for index, signal in enumerate(self._signals)}

    def _next_hour(self) -> Floats:
        recent, hour = self._recent, self._hour
        own, feedback = recent[:-1], np.broadcast_to(recent[-1], recent[:-1].shape)
        departure = np.einsum("sk,skm->sm", self._weights, np.hstack([own[:, ::-1], feedback[:, ::-1]]))
        start, pattern = self._pattern[:-1, hour] + own[:, 1], self._pattern[:-1, hour + 1]
        end = (pattern + departure + self._shocks[:, hour]).clip(self._lowest, self._highest)
        recent[:-1] = np.stack([own[:, 1], end - pattern], axis=1)
        self._hour += 1
        return np.asarray(start + np.arange(1, SLOTS_PER_HOUR + 1)[:, None, None] / SLOTS_PER_HOUR * (end - start))


def _fit(departures: Floats, controlled: NDArray[np.bool_]) -> tuple[Floats, Floats]:
    own, ammonium = departures[:-1], np.nan_to_num(departures[-1]) * controlled[:, None]
    design = np.stack([own[:, 1:-1], own[:, :-2], ammonium[:, 1:-1], ammonium[:, :-2]], axis=2)
    surprise = own[:, 2:] - design @ PRIOR
    weight = np.isfinite(surprise) * 0.5 ** (np.arange(surprise.shape[1])[::-1] / HALF_LIFE)
    design = np.nan_to_num(design)
    weighted = (design * weight[..., None]).transpose(0, 2, 1)
    gram = weighted @ design
    penalty = PRIOR_HOURS * np.einsum("skk->sk", gram) / (weight.sum(axis=1, keepdims=True) + 1e-9) + 1e-9
    change = np.linalg.solve(gram + penalty[..., None] * np.eye(4), weighted @ np.nan_to_num(surprise)[..., None])
    weights = PRIOR + change[..., 0]
    weights[:, 1] = weights[:, 1].clip(-0.8, 0.8)  # the triangle in which a second-order recursion dies away
    weights[:, 0] = weights[:, 0].clip(weights[:, 1] - 0.99, 0.99 - weights[:, 1])
    return weights, own[:, 2:] - np.einsum("shk,sk->sh", design, weights)


def _resample(residuals: Floats, spread: Floats, generator: np.random.Generator, members: int) -> Floats:
    """Each member relives the surprises of one past day, storms included: [signals, hours, members]."""
    hours = SLOTS_PER_DAY // SLOTS_PER_HOUR
    known = np.flatnonzero(np.isfinite(residuals).any(axis=0))
    first = min(known[0] if len(known) else 0, residuals.shape[1] - 3 * hours)
    starts = generator.permutation(np.linspace(first, residuals.shape[1] - hours, members).astype(int))
    relived = residuals[:, starts + np.arange(hours)[:, None]]
    return np.where(np.isfinite(relived), relived, spread[:, None, None] * generator.standard_normal(relived.shape))
