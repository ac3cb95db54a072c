"""The analysis step of an ensemble square-root Kalman filter, which takes one scalar observation at a time.

An ensemble is an array [variables, members]. The forecast step is the caller's: it runs its model on each member.
Whitaker and Hamill (2002), Monthly Weather Review 130.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import log_ndtr

from twin.basics.arrays import Floats

# An innovation of more than this many standard deviations is an outlier, and moves the ensemble less.
# The conventional three-sigma limit.
OUTLIER_THRESHOLD = 3.0
# A lower bound this many standard deviations below the prediction is ignored: it cuts off a probability of 3e-7.
_UNINFORMATIVE_BOUND = 5


def anomalies(ensemble: Floats) -> Floats:
    """Each member's departure from the ensemble mean."""
    return np.asarray(ensemble - ensemble.mean(axis=-1, keepdims=True))


def assimilate(ensemble: Floats, predicted: Floats, observed: float, error_variance: float) -> float:
    """Update ``ensemble`` in place with one observation, and return the innovation in standard deviations.

    ``predicted`` [members] is what each member expects the observation to be (Hx), in the unit of ``observed``.
    ``error_variance`` is the observation error variance (R), in that unit squared.

    The mean moves by the Kalman gain. The anomalies move by a reduced gain (Whitaker and Hamill, eq. 13), which gives
    the right posterior covariance without perturbing the observation.
    """
    degrees_of_freedom = len(predicted) - 1
    predicted_anomalies = anomalies(predicted)
    predicted_variance = float(predicted_anomalies @ predicted_anomalies) / degrees_of_freedom

    innovation = observed - float(predicted.mean())
    innovation_variance = predicted_variance + error_variance
    normalised_innovation = innovation / innovation_variance**0.5

    # For an outlier, the observation error is inflated until the innovation lies just at the threshold.
    innovation_variance = max(innovation_variance, (innovation / OUTLIER_THRESHOLD) ** 2)

    gain = ensemble @ predicted_anomalies / (degrees_of_freedom * innovation_variance)
    gain_reduction = 1 + (1 - predicted_variance / innovation_variance) ** 0.5
    ensemble += np.outer(gain, innovation - predicted_anomalies / gain_reduction)
    return float(normalised_innovation)


def assimilate_at_least(ensemble: Floats, predicted: Floats, bound: float, error_variance: float) -> None:
    """Update ``ensemble`` in place with a censored observation, which is known only to exceed ``bound``.

    A probe at the top of its range is an example. The ensemble takes the mean and variance of the normal distribution
    truncated at the bound. The other arguments are those of ``assimilate``.
    """
    predicted_mean = float(predicted.mean())
    predicted_variance = float(predicted.var(ddof=1))
    innovation_sd = (predicted_variance + error_variance) ** 0.5
    margin = max((predicted_mean - bound) / innovation_sd, -OUTLIER_THRESHOLD)
    if margin < _UNINFORMATIVE_BOUND:
        inverse_mills_ratio = math.exp(-(margin**2) / 2 - log_ndtr(margin)) / math.sqrt(2 * math.pi)
        variance_reduction = inverse_mills_ratio * (inverse_mills_ratio + margin)
        # The ordinary observation that would move the mean and reduce the variance by as much as the truncation does.
        equivalent_value = predicted_mean + innovation_sd * inverse_mills_ratio / variance_reduction
        equivalent_variance = innovation_sd**2 / variance_reduction - predicted_variance
        assimilate(ensemble, predicted, equivalent_value, equivalent_variance)


def explained(target: Floats, by: Floats) -> Floats:
    """The least-squares fit of the anomalies of ``target`` to those of ``by`` [variables, members].

    ``target`` is one variable [members] or several [variables, members]. The result has its shape and its unit.
    """
    regressors = anomalies(by)
    regressors /= np.linalg.norm(regressors, axis=1, keepdims=True) + 1e-300
    normal_matrix = regressors @ regressors.T + 1e-8 * np.eye(len(regressors))
    coefficients = np.linalg.solve(normal_matrix, regressors @ anomalies(target).T)
    return np.asarray(coefficients.T @ regressors)


def uncorrelated_noise(generator: np.random.Generator, rows: int, ensemble: Floats) -> Floats:
    """Standard normal noise [rows, members] whose sample correlation with the variables of ``ensemble`` is zero.

    The filter would take chance correlations for information, and over months the spread of the slow variables would
    collapse. Each variable that is regressed out costs the noise a degree of freedom, so only the first ones are: at
    most two for every three members.
    """
    members = ensemble.shape[1]
    noise = anomalies(generator.standard_normal((rows, members)))
    noise -= explained(noise, ensemble[: 2 * members // 3])
    return np.asarray(noise / noise.std(axis=1, ddof=1, keepdims=True))
