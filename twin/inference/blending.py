"""Forecast combination: correct, weight and calibrate several forecasts of one signal from their past errors.

The functions share three arguments:

- ``errors`` [cases, horizons] is observed minus forecast for each past forecast, and NaN where that is not yet known.
- ``weights`` [cases] says how much each case counts, so that the caller can discount old ones.
- ``independence`` [horizons] is the number of independent cases that one case amounts to. It is below 1 where
  successive forecasts overlap.

Every estimate is shrunk towards a prior, so a new twin with few cases gets sensible answers.
"""

from __future__ import annotations

import numpy as np
from scipy.special import stdtrit

from twin.basics.arrays import Floats
from twin.inference.sampling import weighted_quantiles

# The strength of each prior, as a number of independent cases. All three are assumptions.
OFFSET_PRIOR_CASES = 3.0
BLEND_PRIOR_CASES = 4.0
BAND_PRIOR_CASES = 4.0
# Until forecasts have been verified, their errors are taken to follow a Student's t distribution with this scale (in
# units of the forecast's own spread) and these degrees of freedom. Both are assumptions, on the cautious side.
PRIOR_ERROR_SCALE = 1.3
PRIOR_DEGREES_OF_FREEDOM = 4


def offset(errors: Floats, weights: Floats, independence: Floats) -> Floats:
    """The bias correction [horizons] to add to a forecast: its weighted median error, shrunk towards zero."""
    cases = _independent_cases(errors, weights, independence)
    median_error = np.nan_to_num(weighted_quantiles(errors, weights, np.array([0.5]))[0])
    return median_error * cases / (cases + OFFSET_PRIOR_CASES)


def blend(errors: Floats, weights: Floats, independence: Floats, prior: Floats) -> Floats:
    """The share [forecasts, horizons] that each forecast gets in the combination. At each horizon they add up to 1.

    Here ``errors`` is [forecasts, cases, horizons]. The shares are the least-squares combination of Bates and Granger
    (1969), with three changes: the cases are reweighted once to approximate the least absolute error, the result is
    shrunk towards the ``prior`` shares [forecasts], and negative shares are set to zero.
    """
    known = np.isfinite(errors).all(axis=0)
    errors = np.where(known, errors, 0)
    case_weights = weights[:, None] * known

    # Dividing each squared error by the absolute error of the prior combination turns squares into absolute values.
    absolute_error = np.abs(np.tensordot(prior, errors, 1))
    mean_error = (case_weights * absolute_error).sum(axis=0) / (case_weights.sum(axis=0) + 1e-9) + 1e-9
    error_scale = mean_error * np.maximum(absolute_error, mean_error / 2)
    scaled = (errors * np.sqrt(case_weights * independence / error_scale)).transpose(2, 0, 1)

    # Ridge regression towards the prior. A Lagrange multiplier makes the shares add up to 1.
    normal_matrix = scaled @ scaled.transpose(0, 2, 1) + BLEND_PRIOR_CASES * np.eye(len(prior))
    right_sides = np.column_stack([BLEND_PRIOR_CASES * prior, np.ones_like(prior)])
    unconstrained, direction = np.moveaxis(np.linalg.solve(normal_matrix, right_sides), 2, 0)
    shortfall = 1 - unconstrained.sum(axis=1, keepdims=True)
    shares = unconstrained + direction * shortfall / direction.sum(axis=1, keepdims=True)

    shares = np.maximum(shares, 0).T
    return np.asarray(shares / shares.sum(axis=0))


def error_quantiles(errors: Floats, weights: Floats, independence: Floats, probabilities: Floats) -> Floats:
    """Quantiles [probabilities, horizons] of the errors, from which the prediction intervals are made.

    Both ``errors`` and the result are in units of each forecast's spread. The quantiles start as those of a wide
    Student's t distribution, and approach the empirical ones as cases accumulate.
    """
    cases = _independent_cases(errors, weights, independence)
    empirical_share = 1 - np.exp(-cases / BAND_PRIOR_CASES)
    empirical = np.nan_to_num(weighted_quantiles(errors, weights, probabilities))
    prior = PRIOR_ERROR_SCALE * stdtrit(PRIOR_DEGREES_OF_FREEDOM, probabilities)[:, None]
    return np.asarray(empirical_share * empirical + (1 - empirical_share) * prior)


def _independent_cases(errors: Floats, weights: Floats, independence: Floats) -> Floats:
    """The effective sample size at each horizon."""
    return weights @ np.isfinite(errors) * independence
