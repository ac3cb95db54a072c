"""Nonlinear least squares within bounds, for many small problems at once.

The corrections in ``widening`` refit one model to dozens of perturbed records, so the solver is vectorised over
problems. In the shapes, K counts problems, p parameters and n observations.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from twin.basics.arrays import Floats

Model = Callable[[Floats], Floats]  # from parameters [K, p] to curves [K, n]

_MOST_ITERATIONS = 150  # of the solver. An assumption.
_DRAWS = 40_000  # enough to place a 5 % quantile within about 0.01 standard errors


@dataclass(frozen=True)
class Box:
    """Each parameter's bounds and its typical size, which scales the finite differences."""

    low: Floats
    high: Floats
    size: Floats

    def holds(self, parameters: Floats) -> NDArray[np.bool_]:
        """Whether each row of ``parameters[K, p]`` is within the bounds."""
        return np.asarray(((parameters >= self.low) & (parameters <= self.high)).all(axis=1))


@dataclass(frozen=True)
class Estimate:
    """The best-fit parameters ``[p]``, their covariance, and the residual degrees of freedom."""

    best: Floats
    covariance: Floats
    freedom: int

    @property
    def standard_errors(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))

    def with_errors(self, standard_errors: Floats) -> Estimate:
        """This estimate with other standard errors and the same correlations."""
        ratio = standard_errors / self.standard_errors
        return Estimate(self.best, self.covariance * np.outer(ratio, ratio), self.freedom)

    def draws(self, random: np.random.Generator, count: int = _DRAWS) -> Floats:
        """Draws ``[count, p]`` from the multivariate Student's t distribution.

        They come in antithetic pairs, so their median is exactly the best fit.
        """
        pairs = count // 2
        errors = self.standard_errors
        correlation = self.covariance / np.outer(errors, errors)
        values, vectors = np.linalg.eigh(correlation)
        normal = (random.standard_normal((pairs, len(errors))) * np.sqrt(np.maximum(values, 0))) @ vectors.T
        offsets = normal * errors * np.sqrt(self.freedom / random.chisquare(self.freedom, (pairs, 1)))
        return self.best + np.concatenate([offsets, -offsets])


@dataclass(frozen=True)
class Solutions:
    """The fits of K problems."""

    best: Floats  # the parameters, [K, p]
    residuals: Floats  # observed minus fitted, [K, n]
    slopes: Floats  # the Jacobian: derivatives of the curves with respect to the parameters, [K, p, n]

    @property
    def squares(self) -> Floats:
        """Each problem's residual sum of squares."""
        return (self.residuals**2).sum(axis=1)

    @property
    def freedom(self) -> int:
        """The residual degrees of freedom, n − p."""
        return self.residuals.shape[1] - self.best.shape[1]

    @property
    def covariances(self) -> Floats:
        """SS / (n − p) (JᵀJ)⁻¹, as ``[K, p, p]``. It is huge for parameters that the data cannot identify.

        Neumann (2007), Diss. ETH 16975, chapter 5 (Daebel et al.), eq. 6.
        """
        scaled, lengths = _normalised(self.slopes)
        inverse = np.linalg.inv(scaled @ scaled.mT + 1e-13 * np.eye(self.best.shape[1]))
        variance = np.maximum(self.squares, 1e-100) / self.freedom
        return variance[:, None, None] * inverse / (lengths * lengths.mT)

    def estimate(self, row: int = 0) -> Estimate:
        return Estimate(self.best[row], self.covariances[row], self.freedom)


def solve(model: Model, targets: Floats, start: Floats, box: Box, tolerance: float = 1e-9) -> Solutions:
    """Fit row k of ``model(parameters[K, p])`` to row k of ``targets`` by Levenberg-Marquardt, from ``start[K, p]``.

    It stops when the next step would lower no problem's sum of squares by more than the share ``tolerance``.
    """
    best = np.clip(start, box.low, box.high)
    damping = np.full(len(best), 1e-4)
    identity = np.eye(best.shape[1])
    curves = model(best)
    slopes = slopes_at(model, best, curves, box)
    for _ in range(_MOST_ITERATIONS):
        residuals = targets - curves
        squares = (residuals**2).sum(axis=1)
        scaled, lengths = _normalised(slopes)
        descent = (scaled @ residuals[:, :, None])[:, :, 0]

        # A parameter that is at a bound, and would move beyond it, is held for this step.
        held = ((best <= box.low) & (descent < 0)) | ((best >= box.high) & (descent > 0))
        free = ~held[:, :, None]
        descent = descent[:, :, None] * free
        normal_matrix = (scaled @ scaled.mT) * free * free.mT
        step = np.linalg.solve(normal_matrix + damping[:, None, None] * identity, descent)
        expected_gain = (step * descent).sum(axis=(1, 2))
        if (expected_gain <= tolerance * squares).all():
            break

        trial = np.clip(best + (step / lengths)[:, :, 0], box.low, box.high)
        trial_curves = model(trial)
        better = ((targets - trial_curves) ** 2).sum(axis=1) < squares
        damping = np.clip(np.where(better, damping / 8, damping * 10), 1e-12, 1e20)
        if better.any():
            best = np.where(better[:, None], trial, best)
            curves = np.where(better[:, None], trial_curves, curves)
            slopes = slopes_at(model, best, curves, box)
    return Solutions(best, targets - curves, slopes)


def slopes_at(model: Model, parameters: Floats, curves: Floats, box: Box) -> Floats:
    """The Jacobian ``[K, p, n]`` by forward differences. ``curves`` are the model's values at ``parameters``."""
    steps = 1e-7 * (np.abs(parameters) + 0.01 * box.size)
    units = np.eye(parameters.shape[1])
    return np.stack([model(parameters + steps * unit) - curves for unit in units], axis=1) / steps[:, :, None]


def _normalised(slopes: Floats) -> tuple[Floats, Floats]:
    """The Jacobian with each parameter's row scaled to a length of 1, which removes the units, and the lengths."""
    lengths = np.maximum(np.linalg.norm(slopes, axis=2, keepdims=True), 1e-60)
    return slopes / lengths, lengths


@dataclass(frozen=True)
class Regression:
    """A model, its data, and the ordinary least-squares fit that every other method starts from."""

    times: Floats
    observed: Floats
    model: Model
    box: Box
    estimate: Estimate
    residuals: Floats
    slopes: Floats

    @classmethod
    def fit(cls, times: Floats, observed: Floats, model: Model, starts: Floats, box: Box) -> Regression:
        """Fit roughly from each of ``starts[K, p]``, to avoid local minima, and then refine the best of those fits."""
        rough = solve(model, observed, starts, box, 1e-4)
        exact = solve(model, observed, rough.best[[np.argmin(rough.squares)]], box)
        return cls(times, observed, model, box, exact.estimate(), exact.residuals[0], exact.slopes[0])

    @property
    def fitted(self) -> Floats:
        return self.observed - self.residuals
