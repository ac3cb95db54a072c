"""Fits a costly model to several series at once, each with its own bias and noise. Priors are standard normal.

The model is linearised at the posterior's mode. There each series' σ, α and τ are sampled, and the parameters are
drawn from the normal posterior that each such draw implies.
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

PROBE, MOST_STEPS = 0.1, 30
STEP_SHARES = 0.5 ** np.arange(8)
SETTLED = 3.0  # a gain in twice the log posterior that is not worth another step
EFFECTIVE, ERROR_DRAWS, DRAWS_EACH = 100, 12, 50


@dataclass(frozen=True)
class SeriesPosterior:
    mode: Floats
    parameters: Floats  # [parameters, draws]
    errors: list[Floats]  # for each series, rows of σ, α and τ


@dataclass(frozen=True)
class _Problem:
    times: Floats
    observed: Sequence[Floats]
    model: Model
    free: NDArray[np.bool_]

    def linearised(self, point: Floats) -> list[Floats]:
        """For each series, a row of slopes for each parameter and then the residuals."""
        runs = self.model(point[:, None] + PROBE * np.eye(len(point), len(point) + 1))
        rows = [
            np.vstack([(run[:-1] - run[-1]) / PROBE, seen - run[-1]])
            for run, seen in zip(runs, self.observed, strict=True)
        ]
        if not all(np.isfinite(run).all() for run in runs):
            raise NotConvergedError("the model diverged")
        return rows

    def whitened(self, rows: Sequence[Floats], errors: Floats) -> Floats:
        parts = zip(rows, map(np.isfinite, self.observed), errors, strict=True)
        return np.hstack(
            [whiten(self.times[known], np.ascontiguousarray(part[:, known]), *error) for part, known, error in parts]
        )

    def normal(self, point: Floats, rows: Sequence[Floats], errors: Floats) -> tuple[Floats, Floats, float]:
        """The mean and precision of the linearised posterior, and the misfit at ``point``."""
        white = self.whitened(rows, errors)
        precision = white[:-1] @ white[:-1].T + np.eye(len(point))
        mean, free = point.copy(), self.free
        mean[free] += np.linalg.solve(precision[free][:, free], (white[:-1] @ white[-1] - point)[free])
        return mean, precision, float(white[-1] @ white[-1] + point @ point)

    def mode(self, point: Floats, rows: list[Floats], errors: Floats) -> tuple[Floats, list[Floats]]:
        """Gauss-Newton, taking the best of several shares of each step."""
        for _ in range(MOST_STEPS):
            target, _, misfit = self.normal(point, rows, errors)
            trials = point[:, None] + np.outer(target - point, STEP_SHARES)
            residuals = [
                np.nan_to_num(seen - run, nan=1e6) for seen, run in zip(self.observed, self.model(trials), strict=True)
            ]
            misfits = (self.whitened(residuals, errors) ** 2).sum(axis=1) + (trials**2).sum(axis=0)
            if misfits.min() > misfit - SETTLED:
                return point, rows
            point = trials[:, misfits.argmin()]
            rows = self.linearised(point)
        raise NotConvergedError(f"the search for the best parameters had not settled after {MOST_STEPS} steps")


def _rough_errors(times: Floats, residuals: Floats) -> tuple[float, float, float]:
    """From the size of the residuals and of their differences. A short τ leaves the lasting part to the model."""
    known = residuals[np.isfinite(residuals)]
    variance, step = float(np.mean(known**2)) + 1e-8, float(np.median(np.diff(times)))
    noise = min(float(np.mean(np.diff(known, 2) ** 2)) / 6, 0.9 * variance) + 1e-4 * variance
    drift = max(float(np.mean((known[4:] - known[:-4]) ** 2)) / 2 - noise, 1e-3 * variance)
    return variance**0.5, 1 - noise / variance, step * min(4 * variance / drift, 3)


def _pattern_left(times: Floats, residuals: Floats, errors: Floats) -> float:
    """The factor on σ for autocorrelation that the bias leaves, such as an error that returns every day.

    Bartlett's inflation of a slope's variance, for a regressor that is as correlated as the innovations.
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
    """``observed`` has NaN in its gaps. Raises ``NotConvergedError`` rather than give a doubtful answer.

    The parameters in ``held`` stay at their prior, and pass its uncertainty on to the others.
    """
    free = ~np.isin(np.arange(len(start)), held)
    problem, point = _Problem(times, observed, model, free), start * free
    rows = problem.linearised(point)
    for _ in range(2):
        point, rows = problem.mode(point, rows, np.array([_rough_errors(times, part[-1]) for part in rows]))
    errors = []
    for index, part in enumerate(rows):
        fitted = fit_with_bias(times, part[-1], _nothing, np.empty(0), None, prior, seed + index, EFFECTIVE)
        errors.append(np.array([fitted.sigma, fitted.alpha, fitted.tau]))
    central = np.array([np.median(draws, axis=1) for draws in errors])
    discounts = np.array(
        [[_pattern_left(times, part[-1], error), 1, 1] for part, error in zip(rows, central, strict=True)]
    )
    point, rows = problem.mode(point, rows, central * discounts)
    generator, sets = np.random.default_rng(seed), []
    for _ in range(ERROR_DRAWS):
        mean, precision, _ = problem.normal(
            point, rows, discounts * [generator.choice(draws, axis=1) for draws in errors]
        )
        scores = generator.standard_normal((len(point), DRAWS_EACH))
        own, shared = precision[free][:, free], precision[free][:, ~free]
        scores[free] = np.linalg.solve(own, np.linalg.cholesky(own) @ scores[free] - shared @ scores[~free])
        sets.append(mean[:, None] + scores)
    return SeriesPosterior(point, np.hstack(sets), errors)


def _nothing(sets: Floats) -> Floats:
    return np.zeros((len(sets), 1))
