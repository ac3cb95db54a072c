"""Regressions for many targets at once that aim at the median.

Rows are in order of time and features are standardised. A target is NaN where it is not known.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import cho_solve, cholesky

from twin.basics.arrays import Floats
from twin.inference.sampling import weighted_quantiles

RIDGE_PENALTY, REWEIGHTINGS = 100.0, 2
KERNEL_REACH, KERNEL_NOISE = 0.5, 0.3  # of the usual distance between two rows, and of the kernel's variance
TREES, LEAF, FEATURE_SHARE = 14, 6, 0.35


class Ridge:
    """Linear, with Huber's weights so that storms and faults do not steer it."""

    def __init__(self, features: Floats, targets: Floats, weights: Floats) -> None:
        design = np.column_stack([features, np.ones(len(features))])
        penalty = np.diag([RIDGE_PENALTY] * features.shape[1] + [1e-6])
        columns = []
        for known, target in zip(np.isfinite(targets.T), np.nan_to_num(targets.T), strict=True):
            trust = np.ones(len(target))
            for _ in range(1 + REWEIGHTINGS):
                roots = np.sqrt(weights * known * trust)
                weighted = design * roots[:, None]
                solution = np.linalg.solve(weighted.T @ weighted + penalty, weighted.T @ (roots * target))
                misses = np.abs(target - design @ solution) + 1e-9
                trust = np.minimum(np.median(misses[known]) / misses, 1)
            columns.append(solution)
        self._coefficients = np.array(columns).T

    def predict(self, features: Floats) -> Floats:
        return np.asarray(features @ self._coefficients[:-1] + self._coefficients[-1])


class Kernel:
    """Kernel ridge regression with an exponential kernel, for what a linear fit leaves over."""

    def __init__(self, features: Floats, residuals: Floats, weights: Floats) -> None:
        self._reach = KERNEL_REACH * np.sqrt(2 * features.var(axis=0).sum()) + 1e-9
        self._points = (features / self._reach).astype(np.float32)
        likeness = self._likeness(self._points)
        likeness[np.diag_indices_from(likeness)] += KERNEL_NOISE / weights
        bound = 2 * np.nanmedian(np.abs(residuals), axis=0)
        known = np.nan_to_num(residuals.clip(-bound, bound)).astype(np.float32)
        factor = cholesky(likeness.T, lower=True, overwrite_a=True, check_finite=False)
        self._coefficients = cho_solve((factor, True), known, check_finite=False)

    def _likeness(self, points: Floats) -> Floats:
        squares = points @ (-2 * self._points.T)
        squares += (self._points**2).sum(axis=1)
        squares += (points**2).sum(axis=-1, keepdims=True)
        return np.asarray(np.exp(-np.sqrt(np.abs(squares, out=squares), out=squares), out=squares))

    def predict(self, features: Floats) -> Floats:
        return np.asarray(self._likeness((features / self._reach).astype(np.float32)) @ self._coefficients, float)


class Analogues:
    """What followed in the past cases that extremely randomised trees put in the same leaves.

    Meinshausen (2006), Quantile regression forests, JMLR 7. The trees are grown on the targets in ``guides``.
    """

    def __init__(self, features: Floats, targets: Floats, weights: Floats, guides: Sequence[int], seed: int) -> None:
        from sklearn.ensemble import ExtraTreesRegressor  # takes a second, which only the learner should pay

        rows = np.isfinite(targets[:, guides]).all(axis=1)
        forest = ExtraTreesRegressor(TREES, min_samples_leaf=LEAF, max_features=FEATURE_SHARE, random_state=seed)
        self._trees = forest.fit(features[rows], targets[rows][:, guides]).estimators_
        self._leaves = self._apply(features[rows])
        self._targets, self._weights = targets[rows], weights[rows]

    def _apply(self, features: Floats) -> Floats:
        rows = np.ascontiguousarray(np.atleast_2d(features), dtype=np.float32)
        return np.array([tree.tree_.apply(rows) for tree in self._trees])

    def predict(self, features: Floats) -> tuple[Floats, Floats]:
        """For one case: each target's median, smoothed over the middle quantiles, and its spread."""
        together = self._leaves == self._apply(features)
        shares = 1 / together.sum(axis=1) @ together
        near = np.flatnonzero(shares)
        weights = (shares * self._weights)[near]
        found = weighted_quantiles(self._targets[near], weights, np.array([0.1, 0.35, 0.45, 0.55, 0.65, 0.9]))
        return found[1:-1].mean(axis=0), (found[-1] - found[0]) / 2.563
