"""Five ways to correct the standard errors of a least-squares fit whose residuals are autocorrelated.

Ordinary least squares assumes white residuals (independent and normal), and is overconfident when they are not.
Daebel, Rieckermann, Neumann and Gujer, "Towards estimating parameter uncertainty under model structure deficits",
chapter 5 of Neumann's thesis (ETH Zurich, 2007), sections 2.2 to 2.6. Their sixth method is in ``mirroring``.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from twin.basics.arrays import Floats
from twin.inference.bias import log_likelihood, whiten
from twin.inference.least_squares import Estimate, Regression, Solutions, slopes_at, solve
from twin.inference.residuals import share_white

# The sizes of the searches below are assumptions, which trade precision against run time.
_NOISE_LEVELS = 1.12 ** np.arange(50)  # tried in turn: 1 to 258 times the residuals' standard deviation
_REFITS = 40  # to noisy copies of the data, in pre-whitening
_SUBSAMPLES = 30  # of each size, each shifted along the record
_BOOTSTRAPS = 4  # for each subsample
_SMALLEST_SUBSAMPLE = 8  # readings
ALREADY_WHITE = "the residuals pass the tests as they are, so this is ordinary least squares"


@dataclass(frozen=True)
class Widened:
    """The result of one correction."""

    estimate: Estimate
    remark: str  # what the method did, for the user
    reliable: bool = True  # False if the method needs white residuals and did not reach them


def post_whitening(fit: Regression, random: np.random.Generator) -> Widened:
    """Add noise to the residuals until they look white, and enlarge the standard errors by eq. 8."""
    if share_white(fit.residuals[None]):
        return Widened(fit.estimate, ALREADY_WHITE)
    noise = _noise(len(fit.times), random)
    level, reached = _masking_level(fit.residuals, noise)
    variance_factor = 1 + len(fit.times) * level**2 * fit.residuals.var(ddof=1) / (fit.residuals @ fit.residuals)
    estimate = fit.estimate.with_errors(fit.estimate.standard_errors * np.sqrt(variance_factor))
    return Widened(estimate, f"added noise of {level:.1f} times the residuals' standard deviation", reached)


def pre_whitening(fit: Regression, random: np.random.Generator) -> Widened:
    """Add noise to the data until the residuals of a refit look white.

    While the noise level is searched for, a refit is approximated by a linear projection. The final refits are full.
    """
    if share_white(fit.residuals[None]):
        return Widened(fit.estimate, ALREADY_WHITE)
    noise = _noise(len(fit.times), random)
    basis = np.linalg.qr(fit.slopes.T).Q
    level, reached = _masking_level(fit.residuals, noise - noise @ basis @ basis.T)
    added = level * fit.residuals.std(ddof=1) * noise[: _REFITS // 2]
    starts = np.tile(fit.estimate.best, (_REFITS, 1))
    refits = solve(fit.model, fit.observed + np.concatenate([added, -added]), starts, fit.box, 1e-5)
    return Widened(
        _median_estimate(fit, refits), f"added noise of {level:.1f} times the residuals' standard deviation", reached
    )


def _noise(count: int, random: np.random.Generator) -> Floats:
    """Standard normal series [series, count]: 200 to 2,000 of them, and about two million numbers where that allows."""
    return random.standard_normal((int(np.clip(2_000_000 // count, 200, 2000)), count))


def _masking_level(residuals: Floats, noise: Floats) -> tuple[float, bool]:
    """The lowest noise level that hides the residuals' structure, in their standard deviations, and whether any did.

    The structure is hidden when the tests pass within one percentage point as often as they do on the noise alone.
    """
    target_share = share_white(noise) - 0.01
    standardised = residuals / residuals.std(ddof=1)
    for level in _NOISE_LEVELS:
        if share_white(standardised / level + noise) >= target_share:
            return float(level), True
    return float(_NOISE_LEVELS[-1]), False


def corrected_squares(normalised: Floats) -> float:
    """The corrected sum of squares (eq. 12) of residuals that are normalised by their standard deviation.

    Neighbours of the same sign are added up before they are squared, weighted by the probability that they are
    correlated.
    """
    before = normalised[:-1]
    after = normalised[1:]
    linked = np.append(False, before * after > 0)
    probability = linked * np.append(0.0, -np.expm1(-(before**2 + after**2) / 2))
    clusters = np.bincount(np.cumsum(~linked), probability * normalised)
    return float((1 - probability) @ normalised**2 + clusters @ clusters)


def squares_correction(fit: Regression) -> Widened:
    """Scale the standard errors by the root of the corrected over the ordinary sum of squares (eqs. 9 to 12)."""
    normalised = fit.residuals / max(fit.residuals.std(ddof=1), 1e-100)
    factor = np.sqrt(max(corrected_squares(normalised), 1e-100) / max(float(normalised @ normalised), 1e-100))
    return Widened(fit.estimate.with_errors(fit.estimate.standard_errors * factor), f"widened {factor:.1f} times")


def subsampling(fit: Regression, random: np.random.Generator) -> Widened:
    """Thin the record until nine subsamples in ten have white residuals.

    The final fits are a bootstrap, in which each kept reading takes the residual of a random reading near it.
    """
    count = len(fit.times)
    if share_white(fit.residuals[None]):
        return Widened(fit.estimate, ALREADY_WHITE)
    if count <= _SMALLEST_SUBSAMPLE:
        return Widened(fit.estimate, "the record is too short to thin", reliable=False)

    def refit(picks: NDArray[np.int64], targets: Floats) -> Solutions:
        starts = np.tile(fit.estimate.best, (len(picks), 1))
        return solve(lambda values: np.take_along_axis(fit.model(values), picks, 1), targets, starts, fit.box, 1e-3)

    size = count
    white = False
    while size > _SMALLEST_SUBSAMPLE and not white:
        size = max(int(0.75 * size), _SMALLEST_SUBSAMPLE)
        # The shifts cover one interval evenly, so every reading is as likely to be picked as any other.
        shifts = (np.arange(_SUBSAMPLES)[:, None] + 0.5) / _SUBSAMPLES
        picks = ((np.arange(size) + shifts) * count / size).astype(np.int64)
        white = share_white(refit(picks, fit.observed[picks]).residuals) >= 0.9
    picks = np.repeat(picks, _BOOTSTRAPS, axis=0)
    half_interval = count // (2 * size)
    earliest = np.maximum(picks - half_interval, 0)
    latest = np.minimum(picks + half_interval, count - 1)
    neighbours = random.integers(earliest, latest, endpoint=True)
    refits = refit(picks, fit.fitted[picks] + fit.residuals[neighbours])
    return Widened(_median_estimate(fit, refits), f"kept {size} of {count} readings at a time", white)


def _median_estimate(fit: Regression, refits: Solutions) -> Estimate:
    """The median parameters and standard errors of the refits.

    A mean would not do: one refit that misses the bend of the curve has an unbounded standard error.
    """
    errors = np.median(np.sqrt(refits.covariances.diagonal(axis1=1, axis2=2)), axis=0)
    return replace(fit.estimate.with_errors(errors), best=np.median(refits.best, axis=0), freedom=refits.freedom)


def generalised_least_squares(fit: Regression) -> Widened:
    """Alternate between the parameters and the errors' correlation, found by restricted maximum likelihood.

    The correlation is exponential plus independent noise, which on even times is ARMA(1, 1).
    """
    best = fit.estimate.best
    residuals = fit.residuals
    slopes = fit.slopes
    for _ in range(3):
        alpha, tau = _correlation(fit.times, residuals, slopes)

        def white(rows: Floats, alpha: float = alpha, tau: float = tau) -> Floats:
            return whiten(fit.times, rows, 1.0, alpha, tau)

        solution = solve(lambda values: white(fit.model(values)), white(fit.observed[None]), best[None], fit.box)
        best = solution.best[0]
        curves = fit.model(best[None])
        residuals = fit.observed - curves[0]
        slopes = slopes_at(fit.model, best[None], curves, fit.box)[0]
    return Widened(solution.estimate(), f"took alpha as {alpha:.2f} and tau as {tau:.3g}, without their uncertainty")


def _correlation(times: Floats, residuals: Floats, slopes: Floats) -> tuple[float, float]:
    """Alpha and tau of the bias description (see ``bias``), by restricted maximum likelihood."""
    from scipy.optimize import minimize  # here, because loading it slows the start of every command

    duration = times[-1] - times[0]
    parameters, count = slopes.shape
    rows = np.vstack([slopes, residuals])
    zeros = np.zeros((1, count))

    def unpack(free: Floats) -> tuple[float, float]:
        return float(expit(free[0])), float(2 * duration * expit(free[1]))

    def cost(free: Floats) -> float:
        alpha, tau = unpack(free)
        # The last pivot is the length of the residuals once the parameters have been refitted.
        triangle = np.linalg.qr(whiten(times, rows, 1.0, alpha, tau).T).R
        log_pivots = np.log(np.abs(triangle.diagonal()) + 1e-100)
        # The likelihood of zero residuals is the normalising constant, which holds the correlation's determinant.
        (log_normaliser,) = log_likelihood(times, zeros, np.ones(1), np.array([alpha]), np.array([tau]))
        return float((count - parameters) * log_pivots[-1] + log_pivots[:-1].sum() - log_normaliser)

    logit_alphas = (-3.0, 0.0, 2.0, 5.0)
    logit_taus = (-6.0, -4.0, -2.0, 1.0)
    start = min(map(np.array, product(logit_alphas, logit_taus)), key=cost)
    options = {"xatol": 0.02, "fatol": 1e-3}
    return unpack(minimize(cost, start, method="Nelder-Mead", bounds=[(-12, 12)] * 2, options=options).x)
