"""The decay constant from an on-line batch reactor that refills itself again and again."""

from __future__ import annotations

import logging
from bisect import bisect_left, bisect_right, insort
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from connectors.records import Fit, Reading, iso
from twin.basics.arrays import Floats
from twin.inference.bias import ErrorPrior
from twin.inference.bias_fit import fit_with_bias
from twin.inference.kalman import predict, update
from twin.inference.mcmc import NotConvergedError
from twin.inference.regression import autocorrelation_inflation, fit_exponential, fit_line
from twin.plant.fields import DECAY
from twin.processes.fits import Entries
from twin.processes.ozone.section import Batch

log = logging.getLogger(__name__)

REFILL = 0.04  # mg/L; the least rise that counts as a refill, however quiet the electrode
GAP = 900.0  # seconds of silence that end a cycle
LEAST_POINTS, LEAST_RESIDUAL = 6, 0.03
WORST_ERROR = 0.5  # relative; a cycle that gives k less well than this shows no decay curve
UNCALIBRATED = 0.03  # mg/L; the error of an electrode's zero where no calibration line is given
SIGMA_RANGE = (0.0005, 1.0)  # mg/L; no electrode resolves less
MEMORY = 12 * 3600.0


@dataclass(frozen=True)
class Cycle:
    """One curve's decay constant (1/h), with its own relative error and the one that the calibration line adds."""

    time: float
    end: float
    decay: float
    error: float
    calibration_error: float
    model_error: float  # mg/L by which the readings miss a first-order curve
    fits: list[Fit]  # k, σ, α and τ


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
    """The cycles that have ended by the time of ``entries``. One whose fit does not converge is left out."""
    times, values = np.array([(reading.time, reading.value) for reading in readings]).T
    starts = [0, *_refills(times, values)] + ([len(times)] if entries.time - times[-1] > GAP else [])
    cycles = []
    for start, stop in pairwise(starts):
        if (found := _decay_curve(times[start:stop], values[start:stop])) and (curve := least_squares(batch, *found)):
            try:
                cycles.append(fit_cycle(batch, curve, entries.process, seed))
            except NotConvergedError as error:
                log.warning("The fit of the batch cycle of %s is refused: %s.", iso(curve.times[0]), error)
    return Cycles(cycles, float(times[starts[-1] - 1]) if starts[-1] else 0.0)


def _noise(values: Floats) -> float:
    return 1.48 * float(np.median(np.abs(np.diff(values, 2)))) / 6**0.5


def _refills(times: Floats, values: Floats) -> Iterator[int]:
    """Where a cycle ends: at a gap, or at the lowest point before a clear rise. A refill may take several readings."""
    rise = max(REFILL, 7 * _noise(values)) if len(values) > 20 else REFILL
    highest = lowest = 0
    for index in range(1, len(values)):
        if times[index] - times[index - 1] > GAP:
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
    """A cycle without its refill, the flushing that may hold it near the peak, and its draining.

    None if it rose about as slowly as it fell: that is the dose swinging in a reactor that never closed.
    """
    kept = ~_draining(values)
    times, values, peak = times[kept], values[kept], int(np.argmax(values[kept]))
    high = np.flatnonzero(values >= values[peak] - 0.2 * np.ptp(values[peak:]))
    if times[high[0]] - times[0] > 0.5 * (times[-1] - times[high[-1]]):
        return None
    return times[high[-1] + 1 :], values[high[-1] + 1 :]


def least_squares(batch: Batch, times: Floats, read: Floats) -> Curve | None:
    """First-order decay (Neumann 2007, chapter 2, eqs. 2 and 3); None if the curve shows none, or another shape."""
    if len(times) < LEAST_POINTS:
        return None
    residuals, intercept_error = read, UNCALIBRATED
    if batch.calibration:
        line = fit_line(*np.transpose(batch.calibration))
        residuals, intercept_error = line.parameters[0] + line.parameters[1] * read, line.covariance[0, 0] ** 0.5
    used = (times >= times[0] + batch.skip) & (residuals > LEAST_RESIDUAL + intercept_error)
    if used.sum() < LEAST_POINTS:
        return None
    elapsed = (times[used][:, None] - times[used][0]) / 3600
    curve = fit_exponential(-elapsed, residuals[used])
    decay = float(curve.parameters[1])
    error = float(curve.covariance[1, 1] * autocorrelation_inflation(curve.residuals)) ** 0.5
    misshapen = curve.residuals.std() > 2 * _noise(residuals[used]) + 0.02 * residuals[used].max()
    if misshapen or not error < WORST_ERROR * decay or decay * elapsed[-1, 0] < 0.05:
        return None
    # An error in the line's slope leaves k alone. One in its intercept does not, and is the same in every cycle.
    shifted = float(fit_exponential(-elapsed, residuals[used] + intercept_error).parameters[1])
    return Curve(times[used], residuals[used], float(curve.parameters[0]), decay, abs(shifted / decay - 1))


def fit_cycle(batch: Batch, curve: Curve, process: str, seed: int) -> Cycle:
    """The posterior of k, with a bias for whatever in the curve is not first order."""
    hours = (curve.times - curve.times[0]) / 3600
    posterior = fit_with_bias(
        hours,
        curve.residuals,
        lambda sets: sets[:, :1] * np.exp(-sets[:, 1:] * hours),
        np.array([curve.initial, curve.decay]),
        lambda sets: np.where((sets > 0).all(axis=1) & (sets[:, 1] < DECAY.highest), 0.0, -np.inf),
        ErrorPrior(float(hours[-1]), SIGMA_RANGE),
        seed,
        effective=200,
    )
    entries, decay = Entries(float(curve.times[-1]), process), posterior.parameters[:, 1]
    errors = entries.errors(batch.signal, "mg/L", posterior.sigma, posterior.alpha, posterior.tau)
    k = entries.of("k_o3_cycle", "1/h", decay)
    error, misfit = float(np.log(k.q95 / k.q05)) / 3.29, float(np.median(posterior.sigma))
    return Cycle(float(curve.times[0]), entries.time, k.q50, error, curve.calibration_error, misfit, [k, *errors])


def _draining(residuals: Floats) -> np.typing.NDArray[np.bool_]:
    """Marks the end of a cycle from a fall that is far too steep for decay, as when the reactor is emptied."""
    falls = -np.diff(residuals, prepend=residuals[0])
    steep = falls > max(2 * REFILL, 10 * float(np.quantile(np.abs(falls), 0.75)))
    return np.cumsum(steep & (np.arange(len(falls)) > np.argmax(residuals) + LEAST_POINTS)) > 0


@dataclass
class BatchMemory:
    """The readings not yet fitted, and a Kalman filter on ln(k) over the cycles."""

    readings: list[Reading] = field(default_factory=list)
    used_until: float = 0.0
    last: Cycle | None = None
    awaited_since: float | None = None
    log_decay: float = 0.0
    variance: float = 100.0

    def observe(self, reading: Reading) -> None:
        if reading.time > self.used_until:
            insort(self.readings, reading)
            del self.readings[: bisect_left(self.readings, self.readings[-1].time - MEMORY, key=lambda r: r.time)]

    def accept(self, cycles: Cycles, variability: float) -> None:
        for cycle in cycles.fitted:
            mean, variance = predict(self.log_decay, self.variance, process_noise=self._drift(cycle.time, variability))
            noise = cycle.error**2 + 1e-6
            if (np.log(cycle.decay) - mean) ** 2 > 16 * (variance + noise):  # the water has changed suddenly
                variance = 100.0
            mean, variance = update(mean, variance, np.log(cycle.decay), noise)
            self.log_decay, self.variance, self.last = np.asarray(mean).item(), np.asarray(variance).item(), cycle
        self.used_until = max(self.used_until, cycles.used_until)
        del self.readings[: bisect_right(self.readings, self.used_until, key=lambda reading: reading.time)]

    def _drift(self, now: float, variability: float) -> float:
        return variability**2 * (now - self.last.time) / 3600 if self.last else 0.0

    def log_normal(self, batch: Batch, variability: float, now: float) -> tuple[float, float] | None:
        """Mean and standard deviation of ln(k) now. The errors that all cycles share are added after the filter."""
        if self.last is None or now - self.last.end > batch.valid_for:
            return None
        variance = self.variance + self._drift(now, variability) + self.last.calibration_error**2 + batch.offset**2
        return self.log_decay, variance**0.5
