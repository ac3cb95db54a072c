"""Bayesian fit of a slow model to several series at once, each with its own bias description (see ``bias``).

The model is too slow for Markov chain Monte Carlo, so it is linearised at the posterior's mode (a Laplace
approximation). Each series' σ, α and τ are sampled from its residuals there. The parameters are then drawn from the
normal posterior that each such draw implies. Parameters are standardised, so that their prior is standard normal.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from twin.basics.arrays import Floats
from twin.inference.bias import ErrorPrior, whiten
from twin.inference.bias_fit import fit_with_bias
from twin.inference.mcmc import NotConvergedError

Model = Callable[[Floats], Sequence[Floats]]  # [parameters, sets] -> for each series, [sets, times]

# The settings below are all assumptions.
DIFFERENCE_STEP = 0.1  # for the finite differences, in prior standard deviations
MOST_STEPS = 30  # of Gauss-Newton
STEP_SHARES = 0.5 ** np.arange(8)  # the fractions of each step that the line search tries
MISFIT_TOLERANCE = 3.0  # the search ends when a step lowers the misfit (−2 × log posterior) by less than this
EFFECTIVE_SIZE = 100  # of the sample of each series' σ, α and τ
ERROR_DRAWS = 12  # the draws of σ, α and τ for which the parameters' posterior is computed
PARAMETER_DRAWS = 50  # from each of those posteriors


@dataclass(frozen=True)
class SeriesPosterior:
    mode: Floats  # [parameters]
    parameters: Floats  # [parameters, draws]
    errors: list[Floats]  # for each series, rows of σ, α and τ


@dataclass(frozen=True)
class _Problem:
    """In the methods, ``rows`` is the result of ``linearised``, and ``errors`` [series, 3] holds σ, α and τ."""

    times: Floats
    observed: Sequence[Floats]
    model: Model
    free: NDArray[np.bool_]  # which parameters are fitted

    def linearised(self, point: Floats) -> list[Floats]:
        """For each series, [parameters + 1, times]: the Jacobian at ``point``, and the residuals as the last row."""
        runs = self.model(point[:, None] + DIFFERENCE_STEP * np.eye(len(point), len(point) + 1))
        if not all(np.isfinite(run).all() for run in runs):
            raise NotConvergedError("the model diverged")
        rows = []
        for run, observed in zip(runs, self.observed, strict=True):
            jacobian = (run[:-1] - run[-1]) / DIFFERENCE_STEP
            rows.append(np.vstack([jacobian, observed - run[-1]]))
        return rows

    def whitened(self, rows: Sequence[Floats], errors: Floats) -> Floats:
        """The rows of all series side by side, without their gaps, each whitened by its own error model."""
        parts = []
        for part, observed, error in zip(rows, self.observed, errors, strict=True):
            known = np.isfinite(observed)
            parts.append(whiten(self.times[known], np.ascontiguousarray(part[:, known]), *error))
        return np.hstack(parts)

    def normal(self, point: Floats, rows: Sequence[Floats], errors: Floats) -> tuple[Floats, Floats, float]:
        """The mean and precision matrix of the linearised posterior, and the misfit at ``point``."""
        whitened = self.whitened(rows, errors)
        jacobian = whitened[:-1]
        residuals = whitened[-1]
        precision = jacobian @ jacobian.T + np.eye(len(point))
        gradient = jacobian @ residuals - point
        mean = point.copy()
        mean[self.free] += np.linalg.solve(precision[self.free][:, self.free], gradient[self.free])
        return mean, precision, float(residuals @ residuals + point @ point)

    def draws(self, point: Floats, rows: Sequence[Floats], errors: Floats, generator: np.random.Generator) -> Floats:
        """Draws [parameters, draws]: the held parameters from their prior, and the free ones conditional on those."""
        free = self.free
        mean, precision, _ = self.normal(point, rows, errors)
        offsets = generator.standard_normal((len(point), PARAMETER_DRAWS))
        free_block = precision[free][:, free]
        cross_block = precision[free][:, ~free]
        right_side = np.linalg.cholesky(free_block) @ offsets[free] - cross_block @ offsets[~free]
        offsets[free] = np.linalg.solve(free_block, right_side)
        return mean[:, None] + offsets

    def mode(self, point: Floats, rows: list[Floats], errors: Floats) -> tuple[Floats, list[Floats]]:
        """The posterior's mode and the linearisation there, by Gauss-Newton steps with a line search."""
        for _ in range(MOST_STEPS):
            target, _, misfit = self.normal(point, rows, errors)
            trials = point[:, None] + np.outer(target - point, STEP_SHARES)
            runs = zip(self.observed, self.model(trials), strict=True)
            residuals = [np.nan_to_num(observed - run, nan=1e6) for observed, run in runs]  # a diverged trial loses
            misfits = (self.whitened(residuals, errors) ** 2).sum(axis=1) + (trials**2).sum(axis=0)
            if misfits.min() > misfit - MISFIT_TOLERANCE:
                return point, rows
            point = trials[:, misfits.argmin()]
            rows = self.linearised(point)
        raise NotConvergedError(f"the search for the best parameters had not converged after {MOST_STEPS} steps")


def _rough_errors(times: Floats, residuals: Floats) -> tuple[float, float, float]:
    """Rough moment estimates of σ, α and τ, for the first search.

    τ is capped at three time steps, so that a lasting misfit is removed by the parameters and not excused as bias.
    """
    known = residuals[np.isfinite(residuals)]
    step = float(np.median(np.diff(times)))
    variance = float(np.mean(known**2)) + 1e-8
    # Second differences remove a smooth bias, and have six times the variance of the noise.
    noise = min(float(np.mean(np.diff(known, 2) ** 2)) / 6, 0.9 * variance) + 1e-4 * variance
    # Over four steps, the semivariance of the bias grows to about variance × 4 steps / τ.
    semivariance = max(float(np.mean((known[4:] - known[:-4]) ** 2)) / 2 - noise, 1e-3 * variance)
    return variance**0.5, 1 - noise / variance, step * min(4 * variance / semivariance, 3)


def _sigma_inflation(times: Floats, residuals: Floats, errors: Floats) -> float:
    """The factor on σ for autocorrelation that the bias does not describe, such as an error that returns every day.

    It is Bartlett's inflation of a slope's variance, for a regressor that is as autocorrelated as the innovations.
    """
    known = np.isfinite(residuals)
    white = whiten(times[known], residuals[None, known], *errors)[0]
    correlations = np.correlate(white, white, "full") / (white @ white + 1e-300)
    return max(float(correlations @ correlations), 1.0) ** 0.5


def fit_series(
    times: Floats,
    observed: Sequence[Floats],
    model: Model,
    start: Floats,
    held: Sequence[int],
    prior: ErrorPrior,
    seed: int,
) -> SeriesPosterior:
    """Sample the posterior from ``start``, or raise ``NotConvergedError`` rather than give a doubtful answer.

    Each series in ``observed`` has a value for each of ``times``, and NaN in its gaps. The parameters whose indices
    are in ``held`` are not fitted: they keep their prior, and its uncertainty widens the posterior of the others.
    """
    free = ~np.isin(np.arange(len(start)), held)
    problem = _Problem(times, observed, model, free)

    # Find the mode under rough error models, which are estimated again from the better fit.
    point = start * free
    rows = problem.linearised(point)
    for _ in range(2):
        rough_errors = np.array([_rough_errors(times, part[-1]) for part in rows])
        point, rows = problem.mode(point, rows, rough_errors)

    # Sample each series' error model from its residuals, and find the mode again under the medians.
    residuals = [part[-1] for part in rows]
    errors = [_sample_errors(times, series, prior, seed + index) for index, series in enumerate(residuals)]
    medians = np.array([np.median(draws, axis=1) for draws in errors])
    inflation = np.ones_like(medians)
    inflation[:, 0] = [_sigma_inflation(times, series, error) for series, error in zip(residuals, medians, strict=True)]
    point, rows = problem.mode(point, rows, medians * inflation)

    # Draw the parameters under several error models, so that the uncertainty of those is included.
    generator = np.random.default_rng(seed)
    parameters = []
    for _ in range(ERROR_DRAWS):
        drawn_errors = inflation * [generator.choice(draws, axis=1) for draws in errors]
        parameters.append(problem.draws(point, rows, drawn_errors, generator))
    return SeriesPosterior(point, np.hstack(parameters), errors)


def _sample_errors(times: Floats, residuals: Floats, prior: ErrorPrior, seed: int) -> Floats:
    """Posterior draws [3, draws] of σ, α and τ, by fitting a model that has no parameters and predicts zero."""

    def zero(sets: Floats) -> Floats:
        return np.zeros((len(sets), 1))

    fitted = fit_with_bias(times, residuals, zero, np.empty(0), None, prior, seed, EFFECTIVE_SIZE)
    return np.array([fitted.sigma, fitted.alpha, fitted.tau])
