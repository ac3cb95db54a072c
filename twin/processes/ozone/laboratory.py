"""Estimates the ozone decay constant from the plant's own laboratory experiments.

The regression is k = k0 exp(f_pH (pH - 8) + f_T (T - 20) + f_DOC (DOC - 2.4)), with k in 1/h, T in °C and DOC in mg/L
(Neumann 2007, chapter 2, eq. 1).
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from twin.basics.arrays import Floats
from twin.inference.regression import Fit, fit_exponential
from twin.inference.sampling import Draws
from twin.processes.ozone.section import Laboratory

REFERENCE = {"ph": 8.0, "temperature": 20.0, "doc": 2.4}  # the water in which k = k0


def fit_regression(laboratory: Laboratory) -> Fit:
    """The parameters are k0, then one exponent for each of ``laboratory.factors``."""
    rows = laboratory.experiments
    factors = np.array([[getattr(row, name) - REFERENCE[name] for name in laboratory.factors] for row in rows])
    return fit_exponential(factors, np.array([row.decay for row in rows]))


def draw_decay(laboratory: Laboratory, regression: Fit, water: Mapping[str, Floats], draws: Draws) -> Floats:
    """k (1/h) for each member's ``water``, including the uncertainty of the regression.

    k0 is drawn as its logarithm, so that a poor fit cannot make it negative.
    """
    k0, *exponents = regression.parameters
    log_mean = np.array([np.log(k0), *exponents])
    jacobian = np.diag([1 / k0] + [1] * len(exponents))
    drawn = draws.joint_normal("laboratory", log_mean, jacobian @ regression.covariance @ jacobian)
    deviations = np.array([water[name] - REFERENCE[name] for name in laboratory.factors])
    return np.asarray(np.exp(drawn[0] + np.sum(drawn[1:] * deviations, axis=0)))
