"""Corrections to least squares for autocorrelated residuals.

Daebel, Rieckermann, Neumann and Gujer, "Towards estimating parameter uncertainty under model structure deficits",
chapter 5 of Neumann's thesis (ETH Zurich, 2007), sections 2.2 to 2.6.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from twin.basics.arrays import Floats
from twin.inference.bias import log_likelihood, whiten
from twin.inference.least_squares import Estimate, Regression, Solutions, slopes_at, solve
from twin.inference.residuals import share_white

_NOISE_LEVELS = 1.12 ** np.arange(50)
_REFITS = 40
_PLACINGS, _BOOTSTRAPS = 30, 4
_SMALLEST_SUBSAMPLE = 8
ALREADY_WHITE = "the residuals pass the tests as they are, so this is ordinary least squares"


@dataclass(frozen=True)
class Widened:
    """A method's result, what it did to get there, and whether it reached white residuals as it must."""

    estimate: Estimate
    remark: str
    reliable: bool = True


def post_whitening(fit: Regression, random: np.random.Generator) -> Widened:
    """Add noise to the residuals until they look white, and enlarge the standard errors by eq. 8."""
    if share_white(fit.residuals[None]):
        return Widened(fit.estimate, ALREADY_WHITE)
    noise = _noise(len(fit.times), random)
    level, reached = _masking_level(fit.residuals, noise)
    growth = 1 + len(fit.times) * level**2 * fit.residuals.var(ddof=1) / (fit.residuals @ fit.residuals)
    estimate = fit.estimate.with_errors(fit.estimate.standard_errors * np.sqrt(growth))
    return Widened(estimate, f"added noise of {level:.1f} times the residuals' standard deviation", reached)


def pre_whitening(fit: Regression, random: np.random.Generator) -> Widened:
    """Add noise to the data until the refitted residuals look white.

    The search for the noise level refits to first order, which is a projection; the fits at that level are full ones.
    """
    if share_white(fit.residuals[None]):
        return Widened(fit.estimate, ALREADY_WHITE)
    noise, basis = _noise(len(fit.times), random), np.linalg.qr(fit.slopes.T).Q
    level, reached = _masking_level(fit.residuals, noise - noise @ basis @ basis.T)
    added = level * fit.residuals.std(ddof=1) * noise[: _REFITS // 2]
    starts = np.tile(fit.estimate.best, (_REFITS, 1))
    refits = solve(fit.model, fit.observed + np.concatenate([added, -added]), starts, fit.box, 1e-5)
    return Widened(
        _typical(fit, refits), f"added noise of {level:.1f} times the residuals' standard deviation", reached
    )


def _noise(count: int, random: np.random.Generator) -> Floats:
    return random.standard_normal((int(np.clip(2_000_000 // count, 200, 2000)), count))


def _masking_level(residuals: Floats, noise: Floats) -> tuple[float, bool]:
    """The least noise, in standard deviations, with which the tests pass within 1 % as often as on noise alone."""
    wanted, unit = share_white(noise) - 0.01, residuals / residuals.std(ddof=1)
    for level in _NOISE_LEVELS:
        if share_white(unit / level + noise) >= wanted:
            return float(level), True
    return float(_NOISE_LEVELS[-1]), False


def corrected_squares(normalised: Floats) -> float:
    """Eq. 12: neighbours of one sign are summed before they are squared, as far as they are probably correlated."""
    before, after = normalised[:-1], normalised[1:]
    linked = np.append(False, before * after > 0)
    probability = linked * np.append(0.0, -np.expm1(-(before**2 + after**2) / 2))
    clusters = np.bincount(np.cumsum(~linked), probability * normalised)
    return float((1 - probability) @ normalised**2 + clusters @ clusters)


def squares_correction(fit: Regression) -> Widened:
    """Eqs. 9 to 12, at the data's full resolution."""
    normalised = fit.residuals / max(fit.residuals.std(ddof=1), 1e-100)
    factor = np.sqrt(max(corrected_squares(normalised), 1e-100) / max(float(normalised @ normalised), 1e-100))
    return Widened(fit.estimate.with_errors(fit.estimate.standard_errors * factor), f"widened {factor:.1f} times")


def subsampling(fit: Regression, random: np.random.Generator) -> Widened:
    """Thin the record until nine placings in ten leave white residuals, then bootstrap each point's neighbours."""
    count = len(fit.times)
    if share_white(fit.residuals[None]):
        return Widened(fit.estimate, ALREADY_WHITE)
    if count <= _SMALLEST_SUBSAMPLE:
        return Widened(fit.estimate, "the record is too short to thin", reliable=False)

    def refit(picks: NDArray[np.int64], targets: Floats) -> Solutions:
        starts = np.tile(fit.estimate.best, (len(picks), 1))
        return solve(lambda values: np.take_along_axis(fit.model(values), picks, 1), targets, starts, fit.box, 1e-3)

    size, white = count, False
    while size > _SMALLEST_SUBSAMPLE and not white:
        size = max(int(0.75 * size), _SMALLEST_SUBSAMPLE)
        # Even steps round a circle: every reading is as likely to be picked as any other.
        shifts = (np.arange(_PLACINGS)[:, None] + 0.5) / _PLACINGS
        picks = ((np.arange(size) + shifts) * count / size).astype(np.int64)
        white = share_white(refit(picks, fit.observed[picks]).residuals) >= 0.9
    picks, reach = np.repeat(picks, _BOOTSTRAPS, axis=0), count // (2 * size)
    neighbours = random.integers(np.maximum(picks - reach, 0), np.minimum(picks + reach, count - 1), endpoint=True)
    refits = refit(picks, fit.fitted[picks] + fit.residuals[neighbours])
    return Widened(_typical(fit, refits), f"kept {size} of {count} readings at a time", white)


def _typical(fit: Regression, refits: Solutions) -> Estimate:
    """Medians, since one refit that misses the bend of the curve has an error without bound."""
    errors = np.median(np.sqrt(refits.covariances.diagonal(axis1=1, axis2=2)), axis=0)
    return replace(fit.estimate.with_errors(errors), best=np.median(refits.best, axis=0), freedom=refits.freedom)


def generalised_least_squares(fit: Regression) -> Widened:
    """Alternate between the parameters and the errors' correlation, found by restricted maximum likelihood.

    The correlation is exponential plus independent noise, which on even times is ARMA(1, 1).
    """
    best, residuals, slopes = fit.estimate.best, fit.residuals, fit.slopes
    for _ in range(3):
        alpha, tau = _correlation(fit.times, residuals, slopes)

        def white(rows: Floats, alpha: float = alpha, tau: float = tau) -> Floats:
            return whiten(fit.times, rows, 1.0, alpha, tau)

        solution = solve(lambda values: white(fit.model(values)), white(fit.observed[None]), best[None], fit.box)
        best = solution.best[0]
        curves = fit.model(best[None])
        residuals, slopes = fit.observed - curves[0], slopes_at(fit.model, best[None], curves, fit.box)[0]
    return Widened(solution.estimate(), f"took alpha as {alpha:.2f} and tau as {tau:.3g}, without their uncertainty")


def _correlation(times: Floats, residuals: Floats, slopes: Floats) -> tuple[float, float]:
    from scipy.optimize import minimize  # here, because loading it slows the start of every command

    duration, (parameters, count) = times[-1] - times[0], slopes.shape
    rows, silence = np.vstack([slopes, residuals]), np.zeros((1, count))

    def unpack(free: Floats) -> tuple[float, float]:
        return float(expit(free[0])), float(2 * duration * expit(free[1]))

    def cost(free: Floats) -> float:
        alpha, tau = unpack(free)
        # The last pivot is the length of the residuals once the parameters have been refitted.
        pivots = np.log(np.abs(np.linalg.qr(whiten(times, rows, 1.0, alpha, tau).T).R.diagonal()) + 1e-100)
        (volume,) = log_likelihood(times, silence, np.ones(1), np.array([alpha]), np.array([tau]))
        return float((count - parameters) * pivots[-1] + pivots[:-1].sum() - volume)

    grid = [np.array([share, scale]) for share in (-3.0, 0.0, 2.0, 5.0) for scale in (-6.0, -4.0, -2.0, 1.0)]
    options = {"xatol": 0.02, "fatol": 1e-3}
    return unpack(minimize(cost, min(grid, key=cost), method="Nelder-Mead", bounds=[(-12, 12)] * 2, options=options).x)
