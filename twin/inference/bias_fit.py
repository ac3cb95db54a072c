"""Bayesian fit of a fast model together with the bias description of its residuals (see ``bias``).

The joint posterior is sampled by Markov chain Monte Carlo. Most of this module finds good starting points for the
sampler's walkers, which changes how soon the chain converges but not what it converges to.
In the shapes, K counts parameter sets, p parameters and n times.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from twin.basics.arrays import Floats
from twin.inference.bias import ErrorPrior, log_likelihood, whiten
from twin.inference.mcmc import NotConvergedError, sample

Vectorised = Callable[[Floats], Floats]  # a function of many parameter sets [K, p] at once

# An assumption. With the three error parameters alone it gives 72 walkers, enough for ``mcmc.sample``.
_WALKERS_PER_DIMENSION = 24
# The number of random error parameters among which the walkers' starting values are chosen. An assumption.
_CANDIDATES = 600


@dataclass(frozen=True)
class BiasPosterior:
    """Draws from the joint posterior: ``parameters[draws, p]``, and one sigma, alpha and tau for each."""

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
    """Sample the posterior to an ``effective`` sample size, or raise ``NotConvergedError``.

    ``model`` maps parameters ``[K, p]`` to curves ``[K, n]`` in the unit of ``observed``, which is NaN in its gaps.
    ``log_prior`` maps them to ``[K]``; None means a flat prior. ``start[p]`` is a rough guess that the prior allows.
    If it is empty, only sigma, alpha and tau are fitted.

    Parameters for which the model gives no finite curve count as impossible. The model is never run with parameters
    that the prior excludes.
    """
    known = ~np.isnan(observed)
    start = np.asarray(start, dtype=float)
    if known.sum() < len(start) + 2:
        raise NotConvergedError(f"{known.sum()} readings are too few")
    columns = slice(None) if known.all() else known  # a slice avoids a copy

    def residuals(parameters: Floats) -> Floats:
        differences = observed - model(parameters)
        return np.where(np.isnan(differences), np.inf, differences)[:, columns]

    posterior = _LogPosterior(np.asarray(times, dtype=float)[known], residuals, log_prior or _flat_prior, errors)
    with np.errstate(all="ignore"):
        walkers = _place_walkers(posterior, start, np.random.default_rng(seed))
    draws = sample(posterior, walkers, seed, effective)
    return BiasPosterior(draws[:, :-3], *errors.constrain(draws[:, -3:]))


def _flat_prior(parameters: Floats) -> Floats:
    return np.zeros(len(parameters))


@dataclass(frozen=True)
class _LogPosterior:
    """The log density of points ``[K, p + 3]``: the model's parameters, then ``ErrorPrior``'s free coordinates."""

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


def _place_walkers(posterior: _LogPosterior, start: Floats, random: np.random.Generator) -> Floats:
    """Starting points spread roughly like the posterior, so that the burn-in is short."""
    count = _WALKERS_PER_DIMENSION * (len(start) + 3)
    mode = start
    free = _likely_errors(posterior, mode, count, random)
    if not len(start):
        return free

    # The best parameters depend on the error model and the reverse, so the two are improved in turn.
    for _ in range(3):
        mode, covariance_root = _laplace_approximation(posterior, mode, np.median(free, axis=0))
        free = _likely_errors(posterior, mode, count, random)
    offsets = random.standard_normal((count, len(start))) @ covariance_root.T

    # Walkers that land where the density is negligible are pulled towards the mode, and to its other side.
    density_at_mode = np.median(posterior(np.column_stack([np.tile(mode, (count, 1)), free])))
    lowest_density = density_at_mode - 10 - 2 * len(start)
    for _ in range(20):
        improbable = ~(posterior(np.column_stack([mode + offsets, free])) > lowest_density)
        if not improbable.any():
            break
        offsets[improbable] *= -0.5
    return np.column_stack([mode + offsets, free])


def _likely_errors(posterior: _LogPosterior, parameters: Floats, count: int, random: np.random.Generator) -> Floats:
    """Probable free coordinates ``[count, 3]`` of the error model, given the residuals at ``parameters``.

    Random candidates are resampled by their density. A second round draws them around those that the first one chose.
    """
    residuals = posterior.residuals(parameters[None])[0]
    if not np.isfinite(residuals).all():
        raise NotConvergedError("the model or the readings are not finite at the starting values")
    errors = posterior.errors
    low, high = errors.sigma_range
    total_sd = np.clip(np.sqrt(np.mean(residuals**2)), low * 1.5, high / 1.5)
    noise_sd = np.clip(np.sqrt(np.mean(np.diff(residuals) ** 2) / 2), total_sd / 1000, total_sd)
    centre = np.array([np.log(noise_sd), np.log(total_sd) - 0.5, -1.5])
    scatter = np.diag([0.5, 1.0, 2.0])
    rows = np.tile(residuals, (_CANDIDATES, 1))
    for _ in range(2):
        free = centre + random.standard_normal((_CANDIDATES, 3)) @ scatter.T
        density = errors.log_density(free) + log_likelihood(posterior.times, rows, *errors.constrain(free))
        # Sorting log densities with Gumbel noise added samples in proportion to the density, without replacement.
        order = np.argsort(-density - random.gumbel(size=_CANDIDATES))
        best = free[order[: min(count, _CANDIDATES // 6)]]
        centre = best.mean(axis=0)
        scatter = 1.5 * np.linalg.cholesky(np.cov(best.T))
    return best[np.arange(count) % len(best)] + 0.01 * random.standard_normal((count, 3))


def _laplace_approximation(posterior: _LogPosterior, start: Floats, free: Floats) -> tuple[Floats, Floats]:
    """The parameters' mode and the Cholesky factor of their covariance, with the error model fixed at ``free``.

    The mode is found by Gauss-Newton steps with a line search.
    """
    step_lengths = np.append(0.5 ** np.arange(12), 0.0)  # the last trial stays at the current point
    mode = start
    for _ in range(8):
        gradient, covariance = _gradient_and_covariance(posterior, mode, free)
        trials = mode + step_lengths[:, None] * (covariance @ gradient)
        density = posterior(np.column_stack([trials, np.tile(free, (len(trials), 1))]))
        mode = trials[np.argmax(density)]
        if not density.max() > density[-1] + 0.05:
            break
    try:
        return mode, np.asarray(np.linalg.cholesky(covariance))
    except np.linalg.LinAlgError:
        raise NotConvergedError("the parameters cannot be identified separately from these readings") from None


def _gradient_and_covariance(posterior: _LogPosterior, point: Floats, free: Floats) -> tuple[Floats, Floats]:
    """The log posterior's gradient at ``point`` and its inverse Gauss-Newton Hessian, by central differences."""
    sigma, alpha, tau = (float(value[0]) for value in posterior.errors.constrain(free[None]))
    size = np.where(point == 0, 1.0, np.abs(point))
    steps = 1e-4 * size
    stencil = point + np.vstack([np.zeros_like(point), np.diag(steps), -np.diag(steps)])
    prior = posterior.log_prior(stencil)
    stencil[~np.isfinite(prior)] = point
    whitened = whiten(posterior.times, posterior.residuals(stencil), sigma, alpha, tau)

    above, below = np.split(whitened[1:], 2)
    prior_above, prior_below = np.split(prior[1:], 2)
    jacobian = _finite_or_zero((below - above) / (2 * steps[:, None]))
    gradient = jacobian @ whitened[0] + _finite_or_zero((prior_above - prior_below) / (2 * steps))

    prior_curvature = np.maximum(_finite_or_zero((2 * prior[0] - prior_above - prior_below) / steps**2), 0)
    hessian = jacobian @ jacobian.T + np.diag(prior_curvature)
    diagonal = np.diag(hessian)
    # A parameter that has no effect here gets a standard deviation of its own size.
    regularisation = np.where(diagonal > 0, 1e-9 * diagonal, size**-2)
    return gradient, np.linalg.inv(hessian + np.diag(regularisation))


def _finite_or_zero(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0.0)
