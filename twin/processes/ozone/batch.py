"""Estimates the ozone decay constant k from an online batch reactor (Neumann 2007, chapter 2).

The reactor fills with ozonated water, closes, and records the decay until it refills. This module splits that record
into cycles, fits a first-order curve to each, and tracks ln(k) over the cycles with a scalar Kalman filter.
Times are in seconds, residuals in mg/L, and k in 1/h.
"""

from __future__ import annotations

import logging
from bisect import bisect_left, bisect_right, insort
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from connectors.records import Fit, Reading, iso
from twin.basics.arrays import Floats
from twin.basics.durations import HOUR
from twin.inference.bias import ErrorPrior
from twin.inference.bias_fit import fit_with_bias
from twin.inference.kalman import predict, update
from twin.inference.mcmc import NotConvergedError
from twin.inference.regression import autocorrelation_inflation, fit_exponential, fit_line
from twin.plant.fields import DECAY
from twin.processes.fits import Entries
from twin.processes.ozone.section import Batch

log = logging.getLogger(__name__)

# The values below are assumptions.
REFILL_RISE = 0.04  # mg/L; the smallest rise that counts as a refill, however low the electrode's noise
LONGEST_GAP = 900.0  # s; a longer gap in the readings ends a cycle
LEAST_POINTS = 6  # readings needed to fit a curve
LEAST_RESIDUAL = 0.03  # mg/L; lower readings are left out of the fit
WORST_ERROR = 0.5  # a cycle is rejected if the relative standard error of its k is larger
UNCALIBRATED_ERROR = 0.03  # mg/L; the error of the electrode's zero if no calibration line is given
SIGMA_RANGE = (0.0005, 1.0)  # mg/L; bounds of the prior on the fit's error
READINGS_KEPT = 12 * HOUR  # how long readings wait to be fitted
DIFFUSE_VARIANCE = 100.0  # a variance of ln(k) that is large enough to carry no information
INNOVATION_GATE = 4  # standard deviations above which a cycle shows an abrupt change of the water


@dataclass(frozen=True)
class Cycle:
    """The fit of one decay curve."""

    time: float  # of its first reading
    end: float
    decay: float  # the median of k, 1/h
    error: float  # standard deviation of ln(k) from this curve alone
    calibration_error: float  # relative error of k from the calibration line, which all cycles share
    model_error: float  # standard deviation of the readings about a first-order curve, mg/L
    fits: list[Fit]  # k, and the error model's σ, α and τ


@dataclass(frozen=True)
class Curve:
    """A decay curve in calibrated mg/L, with its least-squares fit."""

    times: Floats
    residuals: Floats
    initial: float
    decay: float
    calibration_error: float


@dataclass(frozen=True)
class Cycles:
    fitted: list[Cycle]
    used_until: float  # later readings belong to a cycle that is still running


def fit_cycles(batch: Batch, readings: Sequence[Reading], entries: Entries, seed: int = 0) -> Cycles:
    """Fit the cycles that have ended by the time of ``entries``. One whose fit does not converge is left out."""
    times, values = np.array([(reading.time, reading.value) for reading in readings]).T
    bounds = [0, *_refills(times, values)]
    if entries.time - times[-1] > LONGEST_GAP:
        bounds.append(len(times))
    cycles = []
    for start, stop in pairwise(bounds):
        decaying = _decay_curve(times[start:stop], values[start:stop])
        curve = least_squares(batch, *decaying) if decaying else None
        if not curve:
            continue
        try:
            cycles.append(fit_cycle(batch, curve, entries.process, seed))
        except NotConvergedError as error:
            log.warning("The fit of the batch cycle of %s is refused: %s.", iso(curve.times[0]), error)
    used_until = float(times[bounds[-1] - 1]) if bounds[-1] else 0.0
    return Cycles(cycles, used_until)


def _noise(values: Floats) -> float:
    """A robust standard deviation of the noise: 1.48 times the median absolute second difference, over sqrt(6)."""
    return 1.48 * float(np.median(np.abs(np.diff(values, 2)))) / 6**0.5


def _refills(times: Floats, values: Floats) -> Iterator[int]:
    """The indices at which cycles begin: after a gap, or after the lowest reading before a clear rise."""
    rise = max(REFILL_RISE, 7 * _noise(values)) if len(values) > 20 else REFILL_RISE
    highest = lowest = 0
    for index in range(1, len(values)):
        if times[index] - times[index - 1] > LONGEST_GAP:
            highest = lowest = index
            yield index
        elif values[index] > values[lowest] + rise and values[highest] > values[lowest] + rise:
            yield lowest + 1
            highest = lowest = index
        elif values[index] > values[highest]:
            highest = lowest = index
        elif values[index] < values[lowest]:
            lowest = index


def _decay_curve(times: Floats, values: Floats) -> tuple[Floats, Floats] | None:
    """The times and values of a cycle's decay, from where it has made a fifth of its fall until any draining.

    That leaves out the refill, and any flushing near the peak. The result is None if the rise took more than half as
    long as the fall: the reactor then never closed, and the readings only follow the dose.
    """
    kept = ~_draining(values)
    times = times[kept]
    values = values[kept]
    peak = int(np.argmax(values))
    near_peak = np.flatnonzero(values >= values[peak] - 0.2 * np.ptp(values[peak:]))
    rise_time = times[near_peak[0]] - times[0]
    fall_time = times[-1] - times[near_peak[-1]]
    if rise_time > 0.5 * fall_time:
        return None
    start = near_peak[-1] + 1
    return times[start:], values[start:]


def least_squares(batch: Batch, times: Floats, readings: Floats) -> Curve | None:
    """Calibrate the readings and fit first-order decay to them (Neumann 2007, chapter 2, eqs. 2 and 3).

    The result is None if they show too little decay, or a curve of another shape.
    """
    if len(times) < LEAST_POINTS:
        return None
    residuals, intercept_error = _calibrated(batch, readings)
    used = (times >= times[0] + batch.skip) & (residuals > LEAST_RESIDUAL + intercept_error)
    if used.sum() < LEAST_POINTS:
        return None
    times = times[used]
    residuals = residuals[used]
    hours = (times[:, None] - times[0]) / HOUR
    fit = fit_exponential(-hours, residuals)
    decay = float(fit.parameters[1])
    error = float(fit.covariance[1, 1] * autocorrelation_inflation(fit.residuals)) ** 0.5
    wrong_shape = fit.residuals.std() > 2 * _noise(residuals) + 0.02 * residuals.max()
    determined = error < WORST_ERROR * decay
    too_flat = decay * hours[-1, 0] < 0.05
    if wrong_shape or too_flat or not determined:
        return None
    # An error in the calibration line's slope does not affect k. One in its intercept does, equally in every cycle.
    shifted_decay = float(fit_exponential(-hours, residuals + intercept_error).parameters[1])
    return Curve(times, residuals, float(fit.parameters[0]), decay, abs(shifted_decay / decay - 1))


def _calibrated(batch: Batch, readings: Floats) -> tuple[Floats, float]:
    """The readings corrected by the calibration line, and the standard error of its intercept."""
    if not batch.calibration:
        return readings, UNCALIBRATED_ERROR
    line = fit_line(*np.transpose(batch.calibration))
    intercept, slope = line.parameters
    return intercept + slope * readings, line.covariance[0, 0] ** 0.5


def fit_cycle(batch: Batch, curve: Curve, process: str, seed: int) -> Cycle:
    """The posterior of k, with an autocorrelated bias term for any departure from first-order decay."""
    hours = (curve.times - curve.times[0]) / HOUR

    def model(parameters: Floats) -> Floats:
        """Each row of ``parameters`` is an initial residual and a decay constant."""
        return np.asarray(parameters[:, :1] * np.exp(-parameters[:, 1:] * hours))

    def log_prior(parameters: Floats) -> Floats:
        possible = (parameters > 0).all(axis=1) & (parameters[:, 1] < DECAY.highest)
        return np.where(possible, 0.0, -np.inf)

    start = np.array([curve.initial, curve.decay])
    error_prior = ErrorPrior(float(hours[-1]), SIGMA_RANGE)
    posterior = fit_with_bias(hours, curve.residuals, model, start, log_prior, error_prior, seed, effective=200)
    entries = Entries(float(curve.times[-1]), process)
    errors = entries.errors(batch.signal, "mg/L", posterior.sigma, posterior.alpha, posterior.tau)
    k = entries.of("k_o3_cycle", "1/h", posterior.parameters[:, 1])
    return Cycle(
        time=float(curve.times[0]),
        end=entries.time,
        decay=k.q50,
        error=float(np.log(k.q95 / k.q05)) / 3.29,  # a normal 90 % interval is 3.29 standard deviations wide
        calibration_error=curve.calibration_error,
        model_error=float(np.median(posterior.sigma)),
        fits=[k, *errors],
    )


def _draining(residuals: Floats) -> np.typing.NDArray[np.bool_]:
    """Marks the readings from the first fall that is far too steep for decay, as when the reactor is emptied."""
    falls = -np.diff(residuals, prepend=residuals[0])
    steep = falls > max(2 * REFILL_RISE, 10 * float(np.quantile(np.abs(falls), 0.75)))
    after_peak = np.arange(len(falls)) > np.argmax(residuals) + LEAST_POINTS
    return np.cumsum(steep & after_peak) > 0


@dataclass
class BatchMemory:
    """The readings not yet fitted, and a Kalman filter on ln(k) over the cycles."""

    readings: list[Reading] = field(default_factory=list)
    used_until: float = 0.0
    last: Cycle | None = None
    awaited_since: float | None = None  # the start-up or last stop, from which the wait for a curve is counted
    log_decay: float = 0.0  # the filter's mean of ln(k)
    variance: float = DIFFUSE_VARIANCE

    def observe(self, reading: Reading) -> None:
        if reading.time > self.used_until:
            insort(self.readings, reading)
            oldest = self.readings[-1].time - READINGS_KEPT
            del self.readings[: bisect_left(self.readings, oldest, key=lambda reading: reading.time)]

    def accept(self, cycles: Cycles, variability: float) -> None:
        """Assimilate fitted cycles, and drop their readings. ``variability`` is the change of ln(k) in one hour."""
        for cycle in cycles.fitted:
            process_noise = self._process_noise(cycle.time, variability)
            mean, variance = predict(self.log_decay, self.variance, process_noise=process_noise)
            measured = np.log(cycle.decay)
            noise_variance = cycle.error**2 + 1e-6
            if (measured - mean) ** 2 > INNOVATION_GATE**2 * (variance + noise_variance):
                variance = DIFFUSE_VARIANCE
            mean, variance = update(mean, variance, measured, noise_variance)
            self.log_decay = np.asarray(mean).item()
            self.variance = np.asarray(variance).item()
            self.last = cycle
        self.used_until = max(self.used_until, cycles.used_until)
        del self.readings[: bisect_right(self.readings, self.used_until, key=lambda reading: reading.time)]

    def _process_noise(self, now: float, variability: float) -> float:
        return variability**2 * (now - self.last.time) / HOUR if self.last else 0.0

    def log_normal(self, batch: Batch, variability: float, now: float) -> tuple[float, float] | None:
        """Mean and standard deviation of ln(k) now. The errors that all cycles share are added after the filter."""
        if self.last is None or now - self.last.end > batch.valid_for:
            return None
        forecast_variance = self.variance + self._process_noise(now, variability)
        variance = forecast_variance + self.last.calibration_error**2 + batch.offset**2
        return self.log_decay, variance**0.5
