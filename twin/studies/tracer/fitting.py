"""A shape with a travel time and a relative spread, fitted over a baseline with the bias description."""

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
from twin.studies.batch_fits.findings import FEW_READINGS, PATTERN_SIGNIFICANCE, no_pattern
from twin.studies.tracer.curve import Curve
from twin.studies.tracer.pulse import Pulse, around, smoothed

Shape = Callable[[Floats, Floats, Floats], Floats]  # times[n], travel[K, 1] and spread[K, 1] to curves [K, n]
Baseline = Literal["linear", "constant"] | float

_MISFIT = 0.025  # of the height: the root mean square of a pattern in the residuals that condemns the model
_MOST_POINTS = 240
_DRAWS = 1500
_FINEST = 1e-3  # of the height
_STARTS = ((0.0, 1.0), (0.5, 1.0), (0.0, 0.5), (0.5, 2.0))  # spreads later, times as wide


@dataclass(frozen=True)
class Search:
    """A rough travel time (s) and spread (standard deviation over travel time), and the spread's bounds.

    ``base`` and ``height`` scale the readings; the height of a falling step is negative.
    """

    travel: float
    spread: float
    spreads: tuple[float, float]
    base: float
    height: float


@dataclass(frozen=True)
class Errors:
    """Draws of the bias description; ``sigma`` is in the readings' unit."""

    sigma: Floats
    alpha: Floats
    tau: Floats

    def simulate(self, times: Floats, count: int, random: np.random.Generator) -> Floats:
        """Errors ``[count, n]`` that the readings might as well have had, one row for each of the first draws."""
        sigma, alpha, tau = self.sigma[:count], self.alpha[:count], self.tau[:count]
        bias, noise = random.standard_normal((2, len(times), count))
        for point, kept in enumerate(np.exp(-np.diff(times)[:, None] / tau), start=1):
            bias[point] = kept * bias[point - 1] + np.sqrt(1 - kept**2) * bias[point]
        return np.asarray(sigma * (np.sqrt(alpha) * bias + np.sqrt(1 - alpha) * noise)).T


@dataclass(frozen=True)
class CurveFit:
    """Posterior draws ``[K]``, and ``baselines[K, n]``. A curve is its baseline plus ``size`` times the shape.

    ``residuals`` are those of least squares, and ``misfit`` is their pattern's size over the curve's height.
    """

    curve: Curve
    times: Floats
    observed: Floats
    shape: Shape
    travel: Floats
    spread: Floats
    size: Floats
    baselines: Floats
    errors: Errors
    residuals: Floats
    systematic: bool
    misfit: float
    notes: list[str]

    @property
    def curves(self) -> Floats:
        return self.baselines + self.size[:, None] * self.shape(self.times, self.travel[:, None], self.spread[:, None])

    @property
    def poor(self) -> bool:
        return self.misfit > _MISFIT

    @property
    def verdict(self) -> str:
        if self.poor:
            return f"The readings depart from the model by {100 * self.misfit:.1f} % of the curve's height."
        if self.systematic:
            return (
                f"The residuals are systematic but small, {100 * self.misfit:.1f} % of the curve's height: a slight "
                "tail, or a wandering baseline. The intervals are widened for it."
            )
        return no_pattern(len(self.times))

    @property
    def doubts(self) -> list[str]:
        found, index = [], stray(self.residuals)
        if index is not None and abs(self.residuals[index]) > 0.05 * np.ptp(self.observed):
            found.append(
                f"The reading at {self.curve.moment(self.times[index])} lies far from the curve: check it first."
            )
        if np.mean(np.diff(self.curve.times) == 0) > 0.5:
            found.append("Most readings share their time with another. Export the times with their seconds.")
        return found


def fittable(curve: Curve, pulse: Pulse, otherwise: str = "") -> slice:
    """The readings to fit, if they show enough of the pulse."""
    part = around(curve, pulse)
    if smoothed(curve.values)[-1] > pulse.base + 0.7 * pulse.height and part.stop == len(curve.times):
        raise curve.refusal(f"the record ends before the pulse has come down. Measure for longer{otherwise}")
    if pulse.readings < 3 or part.stop - part.start < 10:
        raise curve.refusal(
            f"the peak at {curve.moment(pulse.time)} is too brief for these readings. Remove it if it is a spike, or "
            "sample more often"
        )
    return part


def fit_curve(curve: Curve, part: slice, shape: Shape, search: Search, baseline: Baseline, seed: int) -> CurveFit:
    times, observed = _thinned(curve.times[part], curve.values[part])
    notes = []
    if len(times) < len(curve.times):
        notes.append(f"The fit used {len(times)} points, from {curve.moment(times[0])} to {curve.moment(times[-1])}.")
    progress = (times - times[0]) / np.ptp(times)
    levels = {"linear": [1 - progress, progress], "constant": [np.ones_like(times)]}.get(str(baseline), [])
    basis = np.reshape(levels, (len(levels), len(times)))
    base = search.base if isinstance(baseline, str) else baseline
    scaled = (observed - base) / search.height
    tallest = float(shape(times, np.array([[search.travel]]), np.array([[search.spread]])).max()) or 1.0

    def model(values: Floats) -> Floats:
        """Every parameter is of the order of one, the baseline's levels too, as the finite differences need."""
        curves = shape(times, search.travel * values[:, :1], values[:, 1:2])
        return values[:, 2:3] / tallest * curves + (values[:, 3:] - 1) @ basis

    ones = np.ones(len(basis))
    low, high = np.r_[0.1, search.spreads[0], 0.02, -2 * ones], np.r_[10, search.spreads[1], 50, 4 * ones]
    box = Box(low, high, np.r_[1, search.spread, 1, ones])
    starts = np.array([np.r_[1 + later * search.spread, wider * search.spread, 1, ones] for later, wider in _STARTS])
    fit = Regression.fit(times, scaled, model, starts, box)
    if fit.residuals.std() < _FINEST / 2:
        notes.append("The readings look computed, so noise of 0.1 % of the height was added to give intervals.")
        scaled = scaled + np.random.default_rng(seed).normal(0, _FINEST, len(times))
        fit = Regression.fit(times, scaled, model, fit.estimate.best[None], box)

    def log_prior(values: Floats) -> Floats:
        return np.where(box.holds(values), -np.log(np.abs(values[:, 0] * values[:, 1])), -np.inf)

    start = np.clip(fit.estimate.best, low + 0.02 * np.abs(low), high - 0.02 * high)
    errors = ErrorPrior(float(np.ptp(times)), (_FINEST / 10, 10.0))
    try:
        posterior = fit_with_bias(times, scaled, model, start, log_prior, errors, seed)
    except NotConvergedError as error:
        raise curve.refusal(
            f"the readings do not determine the model ({error}). Check that they show one whole curve"
        ) from None
    chosen = np.random.default_rng(seed).permutation(len(posterior.tau))[:_DRAWS]
    draws = posterior.parameters[chosen]
    systematic, misfit = _pattern(fit, fit.fitted - (fit.estimate.best[3:] - 1) @ basis)
    return CurveFit(
        curve,
        times,
        observed,
        shape,
        travel=search.travel * draws[:, 0],
        spread=draws[:, 1],
        size=draws[:, 2] * search.height / tallest,
        baselines=base + search.height * (draws[:, 3:] - 1) @ basis,
        errors=Errors(abs(search.height) * posterior.sigma[chosen], posterior.alpha[chosen], posterior.tau[chosen]),
        residuals=fit.residuals * search.height,
        systematic=systematic,
        misfit=misfit,
        notes=notes,
    )


def _thinned(times: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Means over equal spans of time."""
    if len(times) <= _MOST_POINTS:
        return times, values
    _, group, counts = np.unique(np.ceil(times * _MOST_POINTS / np.ptp(times)), return_inverse=True, return_counts=True)
    return np.bincount(group, times) / counts, np.bincount(group, values) / counts


def _pattern(fit: Regression, tracer: Floats) -> tuple[bool, float]:
    """Whether the residuals are systematic, and by how much: while the tracer passes, or overall if that is more.

    Noise drops out of the product of neighbouring residuals. Few readings cannot tell it from misfit, so half counts.
    """
    systematic = bool(min(runs_test(fit.residuals[None])[0], ljung_box(fit.residuals[None])[0]) < PATTERN_SIGNIFICANCE)
    during = fit.residuals[tracer > 0.02 * tracer.max()]
    pattern = max(float(each[1:] @ each[:-1]) / max(len(each) - 1, 1) for each in (during, fit.residuals))
    if len(fit.times) < FEW_READINGS:
        pattern = max(pattern, float(np.mean(during**2)) / 2)
    elif not systematic:
        pattern -= 2 * float(np.mean(during**2)) / np.sqrt(len(during))
    return systematic, float(np.sqrt(max(pattern, 0.0)))
