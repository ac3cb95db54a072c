"""Least-squares fits with their covariance."""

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
    variance = residuals @ residuals / (len(residuals) - len(parameters))
    return Fit(parameters, variance * np.linalg.pinv(jacobian.T @ jacobian), residuals)


def fit_line(x: Floats, y: Floats) -> Fit:
    """``y = parameters[0] + parameters[1] * x``."""
    design = np.column_stack([np.ones_like(x), x])
    parameters = np.linalg.lstsq(design, y)[0]
    return _fit(parameters, design, y - design @ parameters)


def fit_exponential(factors: Floats, y: Floats) -> Fit:
    """``y = parameters[0] * exp(factors @ parameters[1:])`` for positive ``y``, with equal errors in ``y`` itself."""
    from scipy.optimize import least_squares  # here, because loading it slows the start of every command

    def model(parameters: Floats) -> Floats:
        return np.asarray(parameters[0] * np.exp(factors @ parameters[1:]))

    start = np.linalg.lstsq(np.column_stack([np.ones_like(y), factors]), np.log(y))[0]
    start[0] = np.exp(start[0])
    solution = least_squares(lambda parameters: model(parameters) - y, start, x_scale="jac")
    return _fit(solution.x, solution.jac, -solution.fun)


def autocorrelation_inflation(residuals: Floats) -> float:
    """The factor by which first-order autocorrelation raises a fitted parameter's variance; at most their number."""
    power = float(residuals @ residuals)
    lag_one = max(float(residuals[1:] @ residuals[:-1]) / power, 0) if power else 0.0
    return min((1 + lag_one) / (1 - lag_one), len(residuals))
