"""Ordinary least-squares fits of a straight line and of an exponential, with the covariance of their parameters."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from twin.basics.arrays import Floats


@dataclass(frozen=True)
class Fit:
    parameters: Floats
    covariance: Floats
    residuals: Floats


def _fit(parameters: Floats, jacobian: Floats, residuals: Floats) -> Fit:
    """The covariance is s² (JᵀJ)⁻¹, which assumes independent residuals of equal variance."""
    variance = residuals @ residuals / (len(residuals) - len(parameters))
    return Fit(parameters, variance * np.linalg.pinv(jacobian.T @ jacobian), residuals)


def fit_line(x: Floats, y: Floats) -> Fit:
    """Fit ``y = parameters[0] + parameters[1] * x``."""
    design = np.column_stack([np.ones_like(x), x])
    parameters = np.linalg.lstsq(design, y)[0]
    return _fit(parameters, design, y - design @ parameters)


def fit_exponential(factors: Floats, y: Floats) -> Fit:
    """Fit ``y = parameters[0] * exp(factors @ parameters[1:])`` to positive ``y[n]``, with ``factors[n, p − 1]``.

    The squared errors of ``y`` itself are minimised. A linear fit to its logarithm gives only the starting values.
    """
    from scipy.optimize import least_squares  # here, because loading it slows the start of every command

    def model(parameters: Floats) -> Floats:
        return np.asarray(parameters[0] * np.exp(factors @ parameters[1:]))

    start = np.linalg.lstsq(np.column_stack([np.ones_like(y), factors]), np.log(y))[0]
    start[0] = np.exp(start[0])
    solution = least_squares(lambda parameters: model(parameters) - y, start, x_scale="jac")
    return _fit(solution.x, solution.jac, -solution.fun)


def autocorrelation_inflation(residuals: Floats) -> float:
    """The factor (1 + r) / (1 − r) by which a lag-one autocorrelation r raises a fitted parameter's variance.

    It is at least 1, and at most the number of residuals.
    """
    squares = float(residuals @ residuals)
    lag_one = max(float(residuals[1:] @ residuals[:-1]) / squares, 0) if squares else 0.0
    return min((1 + lag_one) / (1 - lag_one), len(residuals))
