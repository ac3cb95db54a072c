"""What a fit means: the verdict on its residuals, parameters left open, and the stirred tank that follows from it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from twin.basics.arrays import Floats
from twin.inference.least_squares import Regression
from twin.inference.residuals import ljung_box, runs_test, stray
from twin.models.batch import Law, steady_substrate
from twin.studies.batch_fits.fitting import Result

LEVELS = (0.05, 0.5, 0.95)

PATTERN_SIGNIFICANCE = 0.01
_CLEAR_BIAS = 0.25  # alpha's 5 % quantile stays far below this under white noise
_EXACT = 2e-5
FEW_READINGS = 30
_OPEN_RATIO = 10  # between an interval's ends; a flat density from zero has 19


@dataclass(frozen=True)
class Verdict:
    """On the least-squares residuals; ``stray`` is the index of a reading far from the curve."""

    systematic: bool
    text: str
    runs_p: float
    ljung_box_p: float
    stray: int | None


@dataclass(frozen=True)
class Tank:
    """The 5, 50 and 95 % quantiles of the steady substrate, infinite where the culture washes out."""

    quantiles: Floats
    washout: float


def judge(fit: Regression, results: list[Result]) -> Verdict:
    residuals = fit.residuals
    runs, lags = float(runs_test(residuals[None])[0]), float(ljung_box(residuals[None])[0])
    if np.abs(residuals).max() < _EXACT * fit.observed.max():
        text = "The model matches the readings to five digits: they look computed, so the errors mean nothing."
        return Verdict(False, text, runs, lags, None)
    alpha = next((result.draws["alpha"] for result in results if "alpha" in result.draws), None)
    biased = alpha is not None and np.quantile(alpha, 0.05) > _CLEAR_BIAS
    systematic = bool(biased or min(runs, lags) < PATTERN_SIGNIFICANCE)
    if systematic:
        text = "The residuals are systematic: the model misses part of the curve, or the probe drifts."
        if alpha is not None:
            text += f" The pattern makes up about {100 * np.median(alpha):.0f} % of the error variance."
        if any(result.method == "iid" for result in results):
            text += " The iid intervals are too narrow."
        text += " If the model is wrong, even widened intervals can miss the truth: try another."
    else:
        text = no_pattern(len(residuals))
    return Verdict(systematic, text, runs, lags, stray(residuals))


def no_pattern(readings: int) -> str:
    if readings < FEW_READINGS:
        return f"The residuals show no pattern, but {readings} readings can reveal only a gross one."
    return "The residuals look like independent noise: these readings show no fault in the model."


def undetermined(result: Result) -> list[str]:
    """The kinetic parameters for which the readings give little more than an upper limit."""
    ends = {
        name: np.quantile(result.draws[name], [0.05, 0.95]) for name in ("k", "r_max", "k_s") if name in result.draws
    }
    return [name for name, (low, high) in ends.items() if high > _OPEN_RATIO * low]


def steady_tank(law: Law, result: Result, dilution: float, growth: float | None) -> Tank:
    """With no ``growth`` rate from a washout experiment, r_max stands for it, as in Villez et al.'s supplement."""
    k_s = result.draws["k_s"]
    rates = result.draws["r_max"] if growth is None else np.full(len(k_s), growth)
    substrate = steady_substrate(law, dilution, rates, k_s)
    return Tank(np.quantile(substrate, LEVELS, method="nearest"), float(np.isinf(substrate).mean()))
