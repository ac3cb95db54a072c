"""Forecasts a line's measured drivers (flow, temperature, aeration and so on) as inputs for the plant model.

The root of each driver is its daily pattern plus a departure, which follows an hourly second-order autoregression. For
aeration, the regression also takes the last two hours of ammonium, and so learns the plant's control law. The constants
here are assumptions.
"""

from __future__ import annotations

from zoneinfo import ZoneInfo

import numpy as np

from twin.basics.arrays import Flags, Floats
from twin.basics.slots import SLOTS_PER_DAY, SLOTS_PER_HOUR, local_clock
from twin.inference.periodic_pattern import fit_periodic_pattern
from twin.processes.logbook import Logbook
from twin.processes.sludge.model.line_model import Measured
from twin.processes.sludge.model.readout import root, square
from twin.processes.sludge.section.line import Line

HOURS_LEARNED = 14 * 24  # length of the training data
FEWEST_HOURS = 72  # of data, for the influent's pattern to be a fitted Fourier series and not the median of past days
HALF_LIFE = 5 * 24  # hours after which a case has half the weight, so that a new control law soon outweighs the old
# Prior coefficients of the driver's last two hours and of the ammonium's: departures fade, and there is no feedback.
PRIOR = np.array([0.8, 0.0, 0.0, 0.0])
PRIOR_HOURS = 6.0  # the prior weighs as much as this many hours of data
PRIOR_STEP = 0.06  # standard deviation of an hour's change where there are no data, as a fraction of the root


class DriverForecast:
    """Fitted at the logbook's last slot. Each call of ``next_hours`` then moves the members on through the day.

    The arrays have a row for each driver, and a last row for ``feedback``, the ammonium probe that controls aeration.
    """

    def __init__(
        self, line: Line, logbook: Logbook, zone: ZoneInfo, generator: np.random.Generator, members: int
    ) -> None:
        typical = {value.signal: value.typical for value in line.drivers.values() if value.signal}
        aeration = {tank.aeration.signal for tank in line.tanks if tank.aeration}
        self.feedback = next((sensor.signal for sensor in line.sensors[::-1] if sensor.measures == "nh4"), "")
        self._signals = list(typical)
        typical[self.feedback] = 1.0

        # Each signal's root in every past hour, and its daily pattern through those hours and the next day.
        slots = logbook.last + SLOTS_PER_HOUR * np.arange(-HOURS_LEARNED, SLOTS_PER_DAY // SLOTS_PER_HOUR + 1)
        values = np.array([root(logbook.at(signal, slots[: HOURS_LEARNED + 1])) for signal in typical])
        patterns = np.array([root(logbook.usual(s, slots, zone, value)) for s, value in typical.items()])
        influent = {value.signal for place, value in line.drivers.items() if place[0] in ("flow", "influent")}
        for row, signal in enumerate(self._signals):
            if signal in influent and np.isfinite(values[row]).sum() >= FEWEST_HOURS:
                clock = local_clock(slots, zone)
                patterns[row] = fit_periodic_pattern(clock[: HOURS_LEARNED + 1], values[row]).at(clock)

        # The autoregression of the departures from the pattern, and each member's random errors.
        departures = values - patterns[:, : HOURS_LEARNED + 1]
        self._pattern = patterns[:, HOURS_LEARNED:, None]  # [signals, hours from now, 1]
        self._hour = 0
        self._recent = np.nan_to_num(departures[:, -2:, None]) + np.zeros(members)
        controlled = np.array([signal in aeration for signal in self._signals], dtype=bool)
        self._coefficients, residuals = _fit(departures, controlled)
        is_temperature = np.array([signal == line.temperature.signal for signal in self._signals], dtype=bool)
        spread = PRIOR_STEP * np.where(is_temperature, 0.1, 1.0)
        self._shocks = _resample(residuals, spread * self._pattern[:-1].mean(axis=(1, 2)), generator, members)
        self._lowest, self._highest = _bounds(values[:-1], patterns[:-1], controlled, is_temperature)

    def next_hours(self, count: int, ammonium: Floats | None) -> Measured:
        """The drivers in each slot of the next ``count`` hours: [slots, members].

        ``ammonium`` is the root of what the feedback probe reads now in each member. It is None in the first call.
        """
        recent = self._recent[-1]  # a view of the ammonium's departures in the last two hours
        departure = recent[1].copy() if ammonium is None else ammonium - self._pattern[-1, self._hour]
        hours = []
        for _ in range(count):
            if self._hour:
                recent[:] = recent[1].copy(), departure
            hours.append(self._next_hour())
        values = square(np.concatenate(hours))
        return {signal: values[:, index] for index, signal in enumerate(self._signals)}

    def _next_hour(self) -> Floats:
        """The drivers' roots, interpolated linearly through the next hour: [slots, drivers, members]."""
        recent = self._recent  # the departures of the last two hours: [signals, older or newer, members]
        hour = self._hour
        own = recent[:-1]
        feedback = np.broadcast_to(recent[-1], own.shape)
        departure = np.einsum("sk,skm->sm", self._coefficients, np.hstack([own[:, ::-1], feedback[:, ::-1]]))
        start = self._pattern[:-1, hour] + own[:, 1]
        pattern = self._pattern[:-1, hour + 1]
        end = (pattern + departure + self._shocks[:, hour]).clip(self._lowest, self._highest)
        recent[:-1] = np.stack([own[:, 1], end - pattern], axis=1)
        self._hour += 1
        return np.asarray(start + np.arange(1, SLOTS_PER_HOUR + 1)[:, None, None] / SLOTS_PER_HOUR * (end - start))


def _bounds(values: Floats, patterns: Floats, controlled: Flags, is_temperature: Flags) -> tuple[Floats, Floats]:
    """The lowest and the highest root that each driver may take: [drivers, 1].

    Aeration with two days of data stays within its observed range, because blowers have limits that a linear law does
    not know. Other drivers may exceed their highest value by a margin.
    """
    range_known = controlled & (np.isfinite(values).sum(axis=1) >= 48)
    lowest = np.where(range_known, np.nan_to_num(values, nan=np.inf).min(axis=1), 0)
    highest = np.maximum(np.nan_to_num(values).max(axis=1), patterns.max(axis=1))
    margin = np.where(is_temperature, 1.05, 1.5)
    return lowest[:, None], (highest * np.where(range_known, 1, margin))[:, None]


def _fit(departures: Floats, controlled: Flags) -> tuple[Floats, Floats]:
    """A weighted ridge regression towards ``PRIOR``. Returns the coefficients [drivers, 4] and the residuals."""
    own = departures[:-1]
    ammonium = np.nan_to_num(departures[-1]) * controlled[:, None]
    design = np.stack([own[:, 1:-1], own[:, :-2], ammonium[:, 1:-1], ammonium[:, :-2]], axis=2)
    prior_error = own[:, 2:] - design @ PRIOR
    weight = np.isfinite(prior_error) * 0.5 ** (np.arange(prior_error.shape[1])[::-1] / HALF_LIFE)
    design = np.nan_to_num(design)
    weighted = (design * weight[..., None]).transpose(0, 2, 1)
    gram = weighted @ design
    penalty = PRIOR_HOURS * np.einsum("skk->sk", gram) / (weight.sum(axis=1, keepdims=True) + 1e-9) + 1e-9
    change = np.linalg.solve(gram + penalty[..., None] * np.eye(4), weighted @ np.nan_to_num(prior_error)[..., None])
    coefficients = PRIOR + change[..., 0]
    coefficients[:, 1] = coefficients[:, 1].clip(-0.8, 0.8)  # keep the autoregression within its stationarity triangle
    coefficients[:, 0] = coefficients[:, 0].clip(coefficients[:, 1] - 0.99, 0.99 - coefficients[:, 1])
    return coefficients, own[:, 2:] - np.einsum("shk,sk->sh", design, coefficients)


def _resample(residuals: Floats, spread: Floats, generator: np.random.Generator, members: int) -> Floats:
    """A block bootstrap: each member takes the residuals of one past day, storms included: [drivers, hours, members].

    Where a residual is missing, it is drawn from a normal distribution with the standard deviation ``spread``.
    """
    hours = SLOTS_PER_DAY // SLOTS_PER_HOUR
    known = np.flatnonzero(np.isfinite(residuals).any(axis=0))
    first = min(known[0] if len(known) else 0, residuals.shape[1] - 3 * hours)
    starts = generator.permutation(np.linspace(first, residuals.shape[1] - hours, members).astype(int))
    resampled = residuals[:, starts + np.arange(hours)[:, None]]
    return np.where(
        np.isfinite(resampled), resampled, spread[:, None, None] * generator.standard_normal(resampled.shape)
    )
