"""The decay constant from the plant's own laboratory experiments (Neumann 2007, chapter 2, eq. 1)."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from twin.basics.arrays import Floats
from twin.inference.regression import Fit, fit_exponential
from twin.inference.sampling import Draws
from twin.processes.ozone.section import Laboratory

REFERENCE = {"ph": 8.0, "temperature": 20.0, "doc": 2.4}  # the water for which the first parameter is k (1/h)


def fit_regression(laboratory: Laboratory) -> Fit:
    """The parameters are k0, then one exponent for each of ``laboratory.factors``."""
    rows = laboratory.experiments
    factors = np.array([[getattr(row, name) - REFERENCE[name] for name in laboratory.factors] for row in rows])
    return fit_exponential(factors, np.array([row.decay for row in rows]))


def draw_decay(laboratory: Laboratory, regression: Fit, water: Mapping[str, Floats], draws: Draws) -> Floats:
    """k (1/h) for each member's ``water``. k0 is drawn as its logarithm, so that a poor fit cannot make it negative."""
    k0, *exponents = regression.parameters
    to_log = np.diag([1 / k0] + [1] * len(exponents))
    drawn = draws.joint_normal(
        "laboratory", np.array([np.log(k0), *exponents]), to_log @ regression.covariance @ to_log
    )
    shifts = np.array([water[name] - REFERENCE[name] for name in laboratory.factors])
    return np.asarray(np.exp(drawn[0] + np.sum(drawn[1:] * shifts, axis=0)))
