"""Forecasts the catchment model's error from its recent errors (output error correction).

The error is the square root of the measured flow minus that of the modelled flow, with flows in m3/h. For each horizon,
a robust ridge regression predicts it from running means of the past error.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from twin.basics.arrays import Floats
from twin.basics.slots import SLOTS_PER_DAY, SLOTS_PER_HOUR, Slots, running_mean
from twin.processes.horizons import HORIZONS

# The values below are assumptions. Times are in slots.
# Windows of the running means of the error.
WINDOWS = (1, 3 * SLOTS_PER_HOUR, 12 * SLOTS_PER_HOUR, SLOTS_PER_DAY, 7 * SLOTS_PER_DAY)
# In the prior, the present error relaxes to the mean of the last day with this time constant.
PRIOR_TIME_CONSTANT = 4.0 * SLOTS_PER_HOUR
# The prior has the weight of this many training cases.
PRIOR_CASES = 24.0
# The weight of a training case halves at this age.
HALF_LIFE = 45 * SLOTS_PER_DAY


@dataclass(frozen=True)
class ErrorForecast:
    expected: Floats  # [horizons]
    persistence: Floats  # the fraction of a constant error that the regression carries forward, [horizons]
    residuals: Floats  # of the regression, [origins, horizons], with NaN where the flow is not known


def forecast_error(
    mean_error: Floats, last_error: Floats, wetness: Floats, volatility: Floats, origins: Slots
) -> ErrorForecast:
    """Train on the past forecast ``origins``, and forecast from the last slot.

    The series are [slots]. ``mean_error`` is that of each slot's mean flow, and ``last_error`` that of its last
    reading, which is what is forecast. ``wetness`` is the fraction of runoff in the flow, and ``volatility`` the
    typical hourly change of the error. ``origins`` index the series, and lie at least a day before their end.
    """
    features = _features(mean_error, last_error, wetness, np.append(origins, len(mean_error) - 1))
    training = features[:-1]
    targets = last_error[origins[:, None] + HORIZONS]
    usable = np.isfinite(mean_error[origins]) & (np.isfinite(targets).mean(axis=1) > 0.9)
    weights = usable * 0.5 ** ((len(mean_error) - origins) / HALF_LIFE) / volatility[origins]

    coefficients = np.zeros((features.shape[1], len(HORIZONS)))
    coefficients[0] = np.exp(-HORIZONS / PRIOR_TIME_CONSTANT)
    coefficients[WINDOWS.index(SLOTS_PER_DAY)] = 1 - coefficients[0]
    if usable.any():
        coefficients = _robust_ridge(training, targets, weights, usable, volatility[origins], prior=coefficients)
    return ErrorForecast(
        expected=features[-1] @ coefficients,
        persistence=coefficients[: len(WINDOWS)].sum(axis=0),
        residuals=targets - training @ coefficients,
    )


def _features(mean_error: Floats, last_error: Floats, wetness: Floats, rows: Slots) -> Floats:
    """The predictors, [rows, features]: one running mean for each of ``WINDOWS``, then four terms for the trend."""
    means = [running_mean(mean_error, window)[rows] for window in WINDOWS]
    daily = means[WINDOWS.index(SLOTS_PER_DAY)]
    present = np.where(np.isfinite(mean_error[rows]), means[0], daily)
    latest = np.where(np.isfinite(last_error[rows]), last_error[rows], present)
    hourly_change = np.nan_to_num(mean_error[rows] - mean_error[np.maximum(rows - SLOTS_PER_HOUR, 0)])
    trends = [latest - present, hourly_change, hourly_change * wetness[rows], (present - daily) * wetness[rows]]
    return np.column_stack([present, *means[1:], *trends])


def _robust_ridge(
    features: Floats, targets: Floats, weights: Floats, usable: NDArray[np.bool_], volatility: Floats, prior: Floats
) -> Floats:
    """Weighted ridge regression towards ``prior``: [features, horizons].

    It takes two Newton steps with clipped residuals, as in Huber regression, so that a single storm cannot dominate.
    """
    gram = (features.T * weights) @ features
    penalty = np.diag(np.diag(gram) * PRIOR_CASES / usable.sum() + 1e-9)
    relative_volatility = volatility / np.median(volatility[usable])
    coefficients = prior
    for _ in range(2):
        residuals = np.nan_to_num(targets - features @ coefficients)
        scale = 2 * np.median(np.abs(residuals[usable, :8]), axis=0).mean() + 1e-9  # from the horizons up to 6 h
        limit = scale * relative_volatility[:, None] * 2
        gradient = (features.T * weights) @ residuals.clip(-limit, limit) + penalty @ (prior - coefficients)
        coefficients = coefficients + np.linalg.solve(gram + penalty, gradient)
    return coefficients
