"""Fitting a model of a tracer curve, together with its baseline.

Every model is a ``Shape`` with two parameters: the travel time (s), and the spread, which is the standard deviation of
the travel time divided by its mean. The errors are independent noise plus an autocorrelated bias, as in ``twin fit``
(Villez et al.).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from twin.basics.arrays import Floats
from twin.inference.bias import ErrorPrior
from twin.inference.bias_fit import fit_with_bias
from twin.inference.least_squares import Box, Regression
from twin.inference.mcmc import NotConvergedError
from twin.inference.residuals import ljung_box, runs_test, stray
from twin.studies.batch_fits.findings import FEW_READINGS, PATTERN_SIGNIFICANCE, no_pattern_text
from twin.studies.tracer.curve import Curve
from twin.studies.tracer.pulse import Pulse, around, smoothed

# A function from times[n], travel[draws, 1] and spread[draws, 1] to curves[draws, n].
Shape = Callable[[Floats, Floats, Floats], Floats]
# The form of a baseline that is to be fitted, or its known value.
Baseline = Literal["linear", "constant"] | float

# A fit is poor if the systematic part of its residuals exceeds this fraction of the curve's height (root mean square).
# An assumption.
_POOR_MISFIT = 0.025
# A longer record is averaged down to about this many points, to limit the run time. An assumption.
_MAX_POINTS = 240
# How many posterior draws are kept. An assumption: enough for a 90 % interval.
_DRAWS = 1500
# The noise that is added to a computed curve, as a fraction of its height, so that the errors can be fitted at all.
# An assumption.
_ADDED_NOISE = 1e-3
# Starting points for least squares, relative to the rough guess: how many spreads later, and how many times as wide.
_STARTS = ((0.0, 1.0), (0.5, 1.0), (0.0, 0.5), (0.5, 2.0))


@dataclass(frozen=True)
class Guess:
    """Rough values from which a fit starts, and by which it scales its parameters."""

    travel: float  # s
    spread: float
    spread_bounds: tuple[float, float]
    base: float  # the reading without tracer
    height: float  # above the base; negative for a falling step


@dataclass(frozen=True)
class Errors:
    """Posterior draws of the error model's parameters."""

    sigma: Floats  # standard deviation of noise and bias together, in the unit of the readings
    alpha: Floats  # the bias's share of the variance
    tau: Floats  # the bias's correlation time, s

    def simulate(self, times: Floats, count: int, random: np.random.Generator) -> Floats:
        """Simulate measurement errors ``[count, times]``, one series for each of the first ``count`` draws."""
        sigma = self.sigma[:count]
        alpha = self.alpha[:count]
        correlations = np.exp(-np.diff(times)[:, None] / self.tau[:count])
        bias, noise = random.standard_normal((2, len(times), count))
        for point, correlation in enumerate(correlations, start=1):  # a first-order autoregressive process
            bias[point] = correlation * bias[point - 1] + np.sqrt(1 - correlation**2) * bias[point]
        return np.asarray(sigma * (np.sqrt(alpha) * bias + np.sqrt(1 - alpha) * noise)).T


@dataclass(frozen=True)
class CurveFit:
    """The posterior of a fitted curve. Each draw of the curve is its baseline plus ``size`` times the shape."""

    curve: Curve
    times: Floats  # of the fitted points, s
    observed: Floats
    shape: Shape
    travel: Floats  # [draws], s
    spread: Floats  # [draws]
    size: Floats  # [draws]: the area of a pulse, or the height of a step
    baselines: Floats  # [draws, times]
    errors: Errors
    residuals: Floats  # of the least-squares fit
    systematic: bool  # whether they fail the runs test or the Ljung-Box test
    misfit: float  # the root mean square of their systematic part, as a fraction of the curve's height
    notes: list[str]

    @property
    def curves(self) -> Floats:
        return self.baselines + self.size[:, None] * self.shape(self.times, self.travel[:, None], self.spread[:, None])

    @property
    def poor(self) -> bool:
        return self.misfit > _POOR_MISFIT

    @property
    def verdict(self) -> str:
        if self.poor:
            return f"The readings depart from the model by {100 * self.misfit:.1f} % of the curve's height."
        if self.systematic:
            return (
                f"The residuals are systematic but small, {100 * self.misfit:.1f} % of the curve's height: a slight "
                "tail, or a wandering baseline. The intervals are widened for it."
            )
        return no_pattern_text(len(self.times))

    @property
    def doubts(self) -> list[str]:
        """Warnings of an outlier, and of times that were exported too coarsely."""
        found = []
        index = stray(self.residuals)
        if index is not None and abs(self.residuals[index]) > 0.05 * np.ptp(self.observed):
            found.append(
                f"The reading at {self.curve.moment(self.times[index])} lies far from the curve: check it first."
            )
        if np.mean(np.diff(self.curve.times) == 0) > 0.5:
            found.append("Most readings share their time with another. Export the times with their seconds.")
        return found


def part_to_fit(curve: Curve, pulse: Pulse, advice: str = "") -> slice:
    """The readings around the pulse. Raises ``InputError`` if they show too little of it.

    ``advice`` is added to the error about a record that ends too early.
    """
    part = around(curve, pulse)
    if smoothed(curve.values)[-1] > pulse.base + 0.7 * pulse.height and part.stop == len(curve.times):
        raise curve.refusal(f"the record ends before the pulse has come down. Measure for longer{advice}")
    if pulse.readings < 3 or part.stop - part.start < 10:
        raise curve.refusal(
            f"the peak at {curve.moment(pulse.time)} is too brief for these readings. Remove it if it is a spike, or "
            "sample more often"
        )
    return part


def fit_curve(curve: Curve, part: slice, shape: Shape, guess: Guess, baseline: Baseline, seed: int) -> CurveFit:
    """Fit ``shape`` and the baseline to a ``part`` of the curve, by least squares and then by MCMC.

    The fitted vector is the travel time, the spread, the size, and then the baseline's levels: two if it is linear, one
    if it is constant and none if it is known. All are scaled by the ``guess``, and the levels are shifted by one, so
    that each is of the order of one, as the finite differences need. The bounds are assumptions, far from the guess.
    """
    times, observed = _thinned(curve.times[part], curve.values[part])
    notes = []
    if len(times) < len(curve.times):
        notes.append(f"The fit used {len(times)} points, from {curve.moment(times[0])} to {curve.moment(times[-1])}.")
    basis = _baseline_basis(times, baseline)
    base = guess.base if isinstance(baseline, str) else baseline
    scaled = (observed - base) / guess.height
    tallest = float(shape(times, np.array([[guess.travel]]), np.array([[guess.spread]])).max()) or 1.0

    def model(values: Floats) -> Floats:
        curves = shape(times, guess.travel * values[:, :1], values[:, 1:2])
        return values[:, 2:3] / tallest * curves + (values[:, 3:] - 1) @ basis

    ones = np.ones(len(basis))
    low = np.r_[0.1, guess.spread_bounds[0], 0.02, -2 * ones]
    high = np.r_[10, guess.spread_bounds[1], 50, 4 * ones]
    box = Box(low, high, np.r_[1, guess.spread, 1, ones])
    starts = np.array([np.r_[1 + later * guess.spread, wider * guess.spread, 1, ones] for later, wider in _STARTS])
    fit = Regression.fit(times, scaled, model, starts, box)
    if fit.residuals.std() < _ADDED_NOISE / 2:
        notes.append("The readings look computed, so noise of 0.1 % of the height was added to give intervals.")
        scaled = scaled + np.random.default_rng(seed).normal(0, _ADDED_NOISE, len(times))
        fit = Regression.fit(times, scaled, model, fit.estimate.best[None], box)

    def log_prior(values: Floats) -> Floats:
        """Uniform in the logarithms of the travel time and the spread, and in the other parameters themselves."""
        return np.where(box.holds(values), -np.log(np.abs(values[:, 0] * values[:, 1])), -np.inf)

    start = np.clip(fit.estimate.best, low + 0.02 * np.abs(low), high - 0.02 * high)
    errors = ErrorPrior(float(np.ptp(times)), (_ADDED_NOISE / 10, 10.0))
    try:
        posterior = fit_with_bias(times, scaled, model, start, log_prior, errors, seed)
    except NotConvergedError as error:
        raise curve.refusal(
            f"the readings do not determine the model ({error}). Check that they show one whole curve"
        ) from None
    chosen = np.random.default_rng(seed).permutation(len(posterior.tau))[:_DRAWS]
    draws = posterior.parameters[chosen]
    fitted_tracer = fit.fitted - (fit.estimate.best[3:] - 1) @ basis
    systematic, misfit = _residual_pattern(fit, fitted_tracer)
    return CurveFit(
        curve,
        times,
        observed,
        shape,
        travel=guess.travel * draws[:, 0],
        spread=draws[:, 1],
        size=draws[:, 2] * guess.height / tallest,
        baselines=base + guess.height * (draws[:, 3:] - 1) @ basis,
        errors=Errors(abs(guess.height) * posterior.sigma[chosen], posterior.alpha[chosen], posterior.tau[chosen]),
        residuals=fit.residuals * guess.height,
        systematic=systematic,
        misfit=misfit,
        notes=notes,
    )


def _baseline_basis(times: Floats, baseline: Baseline) -> Floats:
    """The weight ``[levels, times]`` of each fitted level of the baseline at each time."""
    if baseline == "linear":
        progress = (times - times[0]) / np.ptp(times)
        return np.array([1 - progress, progress])
    if baseline == "constant":
        return np.ones((1, len(times)))
    return np.empty((0, len(times)))


def _thinned(times: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Shorten a long record by averaging it over equal intervals of time."""
    if len(times) <= _MAX_POINTS:
        return times, values
    intervals = np.ceil(times * _MAX_POINTS / np.ptp(times))
    _, group, counts = np.unique(intervals, return_inverse=True, return_counts=True)
    return np.bincount(group, times) / counts, np.bincount(group, values) / counts


def _residual_pattern(fit: Regression, tracer: Floats) -> tuple[bool, float]:
    """Whether the residuals are systematic, and the root mean square of their systematic part.

    Its variance is estimated by the lag-one autocovariance, to which independent noise adds nothing. That is taken
    while the fitted ``tracer`` passes, or over the whole record if that gives more.
    """
    runs_p = runs_test(fit.residuals[None])[0]
    ljung_box_p = ljung_box(fit.residuals[None])[0]
    systematic = bool(min(runs_p, ljung_box_p) < PATTERN_SIGNIFICANCE)
    during = fit.residuals[tracer > 0.02 * tracer.max()]
    variance = max(_lag_one_autocovariance(during), _lag_one_autocovariance(fit.residuals))
    if len(fit.times) < FEW_READINGS:
        # So few readings cannot separate noise from misfit. Assume that at least half of their variance is misfit.
        variance = max(variance, float(np.mean(during**2)) / 2)
    elif not systematic:
        # Subtract two standard errors of the autocovariance of white noise, which chance alone could explain.
        variance -= 2 * float(np.mean(during**2)) / np.sqrt(len(during))
    return systematic, float(np.sqrt(max(variance, 0.0)))


def _lag_one_autocovariance(residuals: Floats) -> float:
    return float(residuals[1:] @ residuals[:-1]) / max(len(residuals) - 1, 1)
