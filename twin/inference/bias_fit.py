"""The joint posterior of a model's parameters and of the bias description of its residuals."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from twin.basics.arrays import Floats
from twin.inference.bias import ErrorPrior, log_likelihood, whiten
from twin.inference.mcmc import NotConvergedError, sample

Vectorised = Callable[[Floats], Floats]

_WALKERS_PER_DIMENSION = 24
_CANDIDATES = 600


@dataclass(frozen=True)
class BiasPosterior:
    """Joint draws: ``parameters[draws, p]``, and one sigma, alpha and tau for each."""

    parameters: Floats
    sigma: Floats
    alpha: Floats
    tau: Floats


def fit_with_bias(
    times: Floats,
    observed: Floats,
    model: Vectorised,
    start: Floats,
    log_prior: Vectorised | None,
    errors: ErrorPrior,
    seed: int,
    effective: int = 400,
) -> BiasPosterior:
    """Sample the posterior, or raise ``NotConvergedError``.

    ``model`` maps parameters ``[K, p]`` to curves ``[K, n]`` and ``log_prior`` to ``[K]``; no prior is a flat one.
    ``start[p]`` is a rough guess that the prior allows, and may be empty. NaN observations are gaps. Parameters for
    which the model gives no finite curve count as impossible, and it is never asked for those the prior excludes.
    """
    seen = ~np.isnan(observed)
    start = np.asarray(start, dtype=float)
    if seen.sum() < len(start) + 2:
        raise NotConvergedError(f"{seen.sum()} readings are too few")
    complete = seen.all()

    def residuals(parameters: Floats) -> Floats:
        differences = observed - model(parameters)
        return np.where(np.isnan(differences), np.inf, differences)[:, slice(None) if complete else seen]

    flat = lambda parameters: np.zeros(len(parameters))  # noqa: E731
    posterior = _Posterior(np.asarray(times, dtype=float)[seen], residuals, log_prior or flat, errors)
    with np.errstate(all="ignore"):
        walkers = _place_walkers(posterior, start, np.random.default_rng(seed))
    draws = sample(posterior, walkers, seed, effective)
    return BiasPosterior(draws[:, :-3], *errors.constrain(draws[:, -3:]))


@dataclass(frozen=True)
class _Posterior:
    """A point is the model's parameters followed by the error prior's three free coordinates."""

    times: Floats
    residuals: Vectorised
    log_prior: Vectorised
    errors: ErrorPrior

    def __call__(self, points: Floats) -> Floats:
        density = self.errors.log_density(points[:, -3:]) + self.log_prior(points[:, :-3])
        possible = density > -np.inf
        if possible.any():
            chosen = points[possible]
            residuals = self.residuals(chosen[:, :-3])
            density[possible] += log_likelihood(self.times, residuals, *self.errors.constrain(chosen[:, -3:]))
        return density


def _place_walkers(posterior: _Posterior, start: Floats, random: np.random.Generator) -> Floats:
    """Spread the walkers roughly like the posterior, so that little of the chain is spent on finding it."""
    count = _WALKERS_PER_DIMENSION * (len(start) + 3)
    centre, root = start, np.zeros((0, 0))
    free = _likely_errors(posterior, centre, count, random)
    for _ in range(3 if len(start) else 0):
        centre, root = _climb(posterior, centre, np.median(free, axis=0))
        free = _likely_errors(posterior, centre, count, random)
    offsets = random.standard_normal((count, len(start))) @ root.T
    lowest = np.median(posterior(np.column_stack([np.tile(centre, (count, 1)), free]))) - 10 - 2 * len(start)
    for _ in range(20):
        astray = ~(posterior(np.column_stack([centre + offsets, free])) > lowest)
        if not astray.any() or not len(start):
            break
        offsets[astray] *= -0.5
    return np.column_stack([centre + offsets, free])


def _likely_errors(posterior: _Posterior, parameters: Floats, count: int, random: np.random.Generator) -> Floats:
    """The most probable of many scattered error descriptions, given the residuals at ``parameters``."""
    residuals = posterior.residuals(parameters[None])[0]
    if not np.isfinite(residuals).all():
        raise NotConvergedError("the model or the readings are not finite at the starting values")
    errors = posterior.errors
    low, high = errors.sigma_range
    spread = np.clip(np.sqrt(np.mean(residuals**2)), low * 1.5, high / 1.5)
    jitter = np.clip(np.sqrt(np.mean(np.diff(residuals) ** 2) / 2), spread / 1000, spread)
    centre = np.array([np.log(jitter), np.log(spread) - 0.5, -1.5])
    scatter = np.diag([0.5, 1.0, 2.0])
    rows = np.tile(residuals, (_CANDIDATES, 1))
    for _ in range(2):
        free = centre + random.standard_normal((_CANDIDATES, 3)) @ scatter.T
        density = errors.log_density(free) + log_likelihood(posterior.times, rows, *errors.constrain(free))
        best = free[np.argsort(-density - random.gumbel(size=_CANDIDATES))[: min(count, _CANDIDATES // 6)]]
        centre, scatter = best.mean(axis=0), 1.5 * np.linalg.cholesky(np.cov(best.T))
    return best[np.arange(count) % len(best)] + 0.01 * random.standard_normal((count, 3))


def _climb(posterior: _Posterior, centre: Floats, free: Floats) -> tuple[Floats, Floats]:
    """Gauss-Newton steps at fixed errors: the parameters' mode, and a square root of their covariance there."""
    sigma, alpha, tau = (float(value[0]) for value in posterior.errors.constrain(free[None]))
    lengths = np.append(0.5 ** np.arange(12), 0.0)
    for _ in range(8):
        size = np.where(centre == 0, 1.0, np.abs(centre))
        nudges = 1e-4 * size
        around = centre + np.vstack([np.zeros_like(centre), np.diag(nudges), -np.diag(nudges)])
        prior = posterior.log_prior(around)
        around[~np.isfinite(prior)] = centre
        white = whiten(posterior.times, posterior.residuals(around), sigma, alpha, tau)
        (above, below), (prior_above, prior_below) = np.split(white[1:], 2), np.split(prior[1:], 2)
        slopes = _finite((below - above) / (2 * nudges[:, None]))
        prior_curvature = np.maximum(_finite((2 * prior[0] - prior_above - prior_below) / nudges**2), 0)
        curvature = slopes @ slopes.T + np.diag(prior_curvature)
        diagonal = np.diag(curvature)
        covariance = np.linalg.inv(curvature + np.diag(np.where(diagonal > 0, 1e-9 * diagonal, size**-2)))
        gradient = slopes @ white[0] + _finite((prior_above - prior_below) / (2 * nudges))
        trials = centre + lengths[:, None] * (covariance @ gradient)
        density = posterior(np.column_stack([trials, np.tile(free, (len(trials), 1))]))
        centre = trials[np.argmax(density)]
        if not density.max() > density[-1] + 0.05:
            break
    try:
        return centre, np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        raise NotConvergedError("the readings cannot tell the parameters apart") from None


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0.0)
