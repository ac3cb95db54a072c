"""Blends rival forecasts, and sizes their bands, by their own past errors.

Past errors are [cases, horizons], newest last, with NaN where the outcome is unknown. ``worth`` is the number of
independent cases that one case amounts to at each horizon.
"""

from __future__ import annotations

import numpy as np
from scipy.special import stdtrit

from twin.basics.arrays import Floats
from twin.inference.sampling import weighted_quantiles

BLEND_PRIOR, OFFSET_PRIOR, BAND_PRIOR = 4.0, 3.0, 4.0  # the independent cases that each prior is worth
UNTRIED = 1.3  # how much wider than their own spread forecasts are taken to err before any has come due
TAIL_FREEDOM = 4


def offset(errors: Floats, weights: Floats, worth: Floats) -> Floats:
    """The error that a forecast usually makes, shrunk towards none."""
    cases = weights @ np.isfinite(errors) * worth
    return np.nan_to_num(weighted_quantiles(errors, weights, np.array([0.5]))[0]) * cases / (cases + OFFSET_PRIOR)


def blend(errors: Floats, weights: Floats, worth: Floats, prior: Floats) -> Floats:
    """The shares [rivals, horizons] that would have given the least absolute error, shrunk towards ``prior``.

    ``errors`` is [rivals, cases, horizons]. Bates and Granger (1969), with the shares kept above zero.
    """
    known = np.isfinite(errors).all(axis=0)
    errors = np.where(known, errors, 0)
    misses, weight = np.abs(np.tensordot(prior, errors, 1)), weights[:, None] * known
    usual = (weight * misses).sum(axis=0) / (weight.sum(axis=0) + 1e-9) + 1e-9
    scaled = (errors * np.sqrt(weight * worth / (usual * np.maximum(misses, usual / 2)))).transpose(2, 0, 1)
    system = scaled @ scaled.transpose(0, 2, 1) + BLEND_PRIOR * np.eye(len(prior))
    towards, level = np.moveaxis(np.linalg.solve(system, np.column_stack([BLEND_PRIOR * prior, prior**0])), 2, 0)
    shares = towards + level * (1 - towards.sum(axis=1, keepdims=True)) / level.sum(axis=1, keepdims=True)
    shares = np.maximum(shares, 0).T
    return np.asarray(shares / shares.sum(axis=0))


def error_quantiles(errors: Floats, weights: Floats, worth: Floats, probabilities: Floats) -> Floats:
    """Quantiles [probabilities, horizons] of errors in units of their forecast's spread.

    They start as a wide Student's t, and follow the record as it grows.
    """
    cases = weights @ np.isfinite(errors) * worth
    seen = 1 - np.exp(-cases / BAND_PRIOR)
    prior = UNTRIED * stdtrit(TAIL_FREEDOM, probabilities)[:, None]
    return np.asarray(seen * np.nan_to_num(weighted_quantiles(errors, weights, probabilities)) + (1 - seen) * prior)
