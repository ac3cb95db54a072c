"""Nonlinear least squares within bounds, for many small problems at once."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from twin.basics.arrays import Floats

Model = Callable[[Floats], Floats]

_MOST_ITERATIONS = 150
_DRAWS = 40_000


@dataclass(frozen=True)
class Box:
    """Each parameter's bounds and its typical size, which scales the finite differences."""

    low: Floats
    high: Floats
    size: Floats

    def holds(self, parameters: Floats) -> NDArray[np.bool_]:
        return np.asarray(((parameters >= self.low) & (parameters <= self.high)).all(axis=1))


@dataclass(frozen=True)
class Estimate:
    """Best values ``[p]``, their covariance, and the degrees of freedom behind it."""

    best: Floats
    covariance: Floats
    freedom: int

    @property
    def standard_errors(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))

    def with_errors(self, standard_errors: Floats) -> Estimate:
        """The same correlations at other standard errors."""
        ratio = standard_errors / self.standard_errors
        return Estimate(self.best, self.covariance * np.outer(ratio, ratio), self.freedom)

    def draws(self, random: np.random.Generator, count: int = _DRAWS) -> Floats:
        """From Student's distribution, in pairs mirrored about the best values, which are so the exact median."""
        errors = self.standard_errors
        values, vectors = np.linalg.eigh(self.covariance / np.outer(errors, errors))
        unit = (random.standard_normal((count // 2, len(errors))) * np.sqrt(np.maximum(values, 0))) @ vectors.T
        offsets = unit * errors * np.sqrt(self.freedom / random.chisquare(self.freedom, (count // 2, 1)))
        return self.best + np.concatenate([offsets, -offsets])


@dataclass(frozen=True)
class Solutions:
    """``best[K, p]``, ``residuals[K, n]`` and the curves' ``slopes[K, p, n]`` by the parameters."""

    best: Floats
    residuals: Floats
    slopes: Floats

    @property
    def squares(self) -> Floats:
        return (self.residuals**2).sum(axis=1)

    @property
    def freedom(self) -> int:
        return self.residuals.shape[1] - self.best.shape[1]

    @property
    def covariances(self) -> Floats:
        """SS / (n - p) (J'J)⁻¹ (Daebel et al., eq. 6); enormous for what the data leave open."""
        scaled, lengths = _normalised(self.slopes)
        inverse = np.linalg.inv(scaled @ scaled.mT + 1e-13 * np.eye(self.best.shape[1]))
        variance = np.maximum(self.squares, 1e-100) / self.freedom
        return variance[:, None, None] * inverse / (lengths * lengths.mT)

    def estimate(self, row: int = 0) -> Estimate:
        return Estimate(self.best[row], self.covariances[row], self.freedom)


def solve(model: Model, targets: Floats, start: Floats, box: Box, tolerance: float = 1e-9) -> Solutions:
    """Levenberg-Marquardt: row k of ``model(parameters[K, p])`` is fitted to row k of ``targets``, from ``start``.

    It ends when no problem's sum of squares can fall by more than the share ``tolerance``.
    """
    best = np.clip(start, box.low, box.high)
    damping, identity = np.full(len(best), 1e-4), np.eye(best.shape[1])
    curves = model(best)
    slopes = slopes_at(model, best, curves, box)
    for _ in range(_MOST_ITERATIONS):
        residuals = targets - curves
        squares = (residuals**2).sum(axis=1)
        scaled, lengths = _normalised(slopes)
        pull = (scaled @ residuals[:, :, None])[:, :, 0]
        free = ~(((best <= box.low) & (pull < 0)) | ((best >= box.high) & (pull > 0)))[:, :, None]
        pull, normal = pull[:, :, None] * free, (scaled @ scaled.mT) * free * free.mT
        step = np.linalg.solve(normal + damping[:, None, None] * identity, pull)
        if ((step * pull).sum(axis=(1, 2)) <= tolerance * squares).all():
            break
        trial = np.clip(best + (step / lengths)[:, :, 0], box.low, box.high)
        tried = model(trial)
        better = ((targets - tried) ** 2).sum(axis=1) < squares
        damping = np.clip(np.where(better, damping / 8, damping * 10), 1e-12, 1e20)
        if better.any():
            best, curves = np.where(better[:, None], trial, best), np.where(better[:, None], tried, curves)
            slopes = slopes_at(model, best, curves, box)
    return Solutions(best, targets - curves, slopes)


def slopes_at(model: Model, parameters: Floats, curves: Floats, box: Box) -> Floats:
    """Forward differences ``[K, p, n]`` from ``curves``, the model's values at ``parameters``."""
    nudges = 1e-7 * (np.abs(parameters) + 0.01 * box.size)
    units = np.eye(parameters.shape[1])
    return np.stack([model(parameters + nudges * unit) - curves for unit in units], axis=1) / nudges[:, :, None]


def _normalised(slopes: Floats) -> tuple[Floats, Floats]:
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
        """The best of the fits from ``starts[K, p]``."""
        rough = solve(model, observed, starts, box, 1e-4)
        exact = solve(model, observed, rough.best[[np.argmin(rough.squares)]], box)
        return cls(times, observed, model, box, exact.estimate(), exact.residuals[0], exact.slopes[0])

    @property
    def fitted(self) -> Floats:
        return self.observed - self.residuals
