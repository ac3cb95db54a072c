"""Interpreting a fit: systematic residuals, unidentifiable parameters, and the prediction for a stirred tank."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from twin.basics.arrays import Floats
from twin.inference.least_squares import Regression
from twin.inference.residuals import ljung_box, runs_test, stray
from twin.models.batch import Law, steady_substrate
from twin.studies.batch_fits.fitting import Result

LEVELS = (0.05, 0.5, 0.95)  # the quantiles that are reported: the median and the ends of the 90 % interval

# Significance level of the runs test and the Ljung-Box test on the residuals. An assumption.
PATTERN_SIGNIFICANCE = 0.01
# With fewer readings than this, those tests detect only a gross pattern. An assumption.
FEW_READINGS = 30
# The residuals are also systematic if the 5 % quantile of alpha, the bias's share of the error variance, exceeds this.
# An assumption: under white noise, that quantile stays far below it.
_CLEAR_BIAS = 0.25
# If every residual is under this fraction of the highest reading, the data were computed and not measured. An
# assumption: no laboratory method is accurate to five digits.
_EXACT = 2e-5
# A parameter is unidentifiable if its 95 % quantile is over this many times its 5 % quantile. An assumption: for a
# flat density that starts at zero, the ratio is 19.
_UNIDENTIFIABLE_RATIO = 10


@dataclass(frozen=True)
class Verdict:
    """The diagnosis of the least-squares residuals."""

    systematic: bool
    text: str
    runs_p: float  # p-value of the runs test
    ljung_box_p: float  # p-value of the Ljung-Box test for autocorrelation
    outlier: int | None  # index of a reading far from the curve


@dataclass(frozen=True)
class Tank:
    """The predicted steady state of a continuous stirred tank."""

    quantiles: Floats  # of the substrate concentration, at LEVELS; infinite where the culture washes out
    washout: float  # probability that it does


def diagnose_residuals(fit: Regression, results: list[Result]) -> Verdict:
    """Decide whether the residuals are systematic, from two tests and from alpha if a method has estimated it."""
    residuals = fit.residuals
    runs_p = float(runs_test(residuals[None])[0])
    ljung_box_p = float(ljung_box(residuals[None])[0])
    if np.abs(residuals).max() < _EXACT * fit.observed.max():
        text = "The model matches the readings to five digits: they look computed, so the errors mean nothing."
        return Verdict(False, text, runs_p, ljung_box_p, None)
    alpha = next((result.draws["alpha"] for result in results if "alpha" in result.draws), None)
    biased = alpha is not None and np.quantile(alpha, 0.05) > _CLEAR_BIAS
    systematic = bool(biased or min(runs_p, ljung_box_p) < PATTERN_SIGNIFICANCE)
    if systematic:
        text = "The residuals are systematic: the model misses part of the curve, or the probe drifts."
        if alpha is not None:
            text += f" The pattern makes up about {100 * np.median(alpha):.0f} % of the error variance."
        if any(result.method == "iid" for result in results):
            text += " The iid intervals are too narrow."
        text += " If the model is wrong, even widened intervals can miss the truth: try another."
    else:
        text = no_pattern_text(len(residuals))
    return Verdict(systematic, text, runs_p, ljung_box_p, stray(residuals))


def no_pattern_text(readings: int) -> str:
    """The verdict on residuals in which the tests have found no pattern."""
    if readings < FEW_READINGS:
        return f"The residuals show no pattern, but {readings} readings can reveal only a gross one."
    return "The residuals look like independent noise: these readings show no fault in the model."


def unidentifiable(result: Result) -> list[str]:
    """The kinetic parameters for which the readings give little more than an upper limit."""
    names: list[str] = []
    for name in ("k", "r_max", "k_s"):
        if name in result.draws:
            low, high = np.quantile(result.draws[name], [0.05, 0.95])
            if high > _UNIDENTIFIABLE_RATIO * low:
                names.append(name)
    return names


def steady_tank(law: Law, result: Result, dilution: float, growth: float | None) -> Tank:
    """Predict the substrate in a continuous stirred tank at steady state (Villez et al., eqs. 17 and 18).

    ``dilution`` is the dilution rate, and ``growth`` the maximum specific growth rate from a washout experiment, both
    in 1/h. Without ``growth``, r_max is used in its place, as in the paper's supplement.
    """
    k_s = result.draws["k_s"]
    rates = result.draws["r_max"] if growth is None else np.full(len(k_s), growth)
    substrate = steady_substrate(law, dilution, rates, k_s)
    return Tank(np.quantile(substrate, LEVELS, method="nearest"), float(np.isinf(substrate).mean()))
