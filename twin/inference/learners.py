"""Three regressions that forecast a signal from its own history, without a plant model.

Each is fitted when it is constructed, to standardised ``features`` [cases, features], ``targets`` [cases, targets] and
``weights`` [cases]. A target is NaN where it is not known, and predictions are in its unit. All three aim at the
median rather than the mean, because forecasts are scored by their absolute error.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import cho_solve, cholesky

from twin.basics.arrays import Flags, Floats
from twin.inference.sampling import weighted_quantiles

# The hyperparameters below are all assumptions.
RIDGE_PENALTY = 100.0  # on each squared coefficient; a case of full weight counts 1
REWEIGHTINGS = 2  # of the ridge regression, after its first fit
KERNEL_LENGTH_SCALE = 0.5  # as a share of the root-mean-square distance between two cases
KERNEL_NOISE = 0.3  # the noise variance of a case of full weight, as a share of the kernel's variance
TREES = 14
CASES_PER_LEAF = 6  # at least
FEATURE_SHARE = 0.35  # of the features, tried at each split

_NORMAL_INTERDECILE_RANGE = 2.563  # standard deviations from the 10 % to the 90 % quantile of a normal distribution


class Ridge:
    """Linear ridge regression with Huber's weights, so that storms and sensor faults do not dominate the fit."""

    def __init__(self, features: Floats, targets: Floats, weights: Floats) -> None:
        design = np.column_stack([features, np.ones(len(features))])
        penalty = np.diag([RIDGE_PENALTY] * features.shape[1] + [1e-6])  # the intercept is practically free
        columns = zip(np.nan_to_num(targets.T), np.isfinite(targets.T), strict=True)
        fits = [_huber_ridge(design, penalty, target, known, weights) for target, known in columns]
        self._coefficients = np.array(fits).T

    def predict(self, features: Floats) -> Floats:
        return np.asarray(features @ self._coefficients[:-1] + self._coefficients[-1])


def _huber_ridge(design: Floats, penalty: Floats, target: Floats, known: Flags, weights: Floats) -> Floats:
    """The coefficients for one target, by iteratively reweighted least squares.

    A case whose absolute residual exceeds the median one loses weight in proportion.
    """
    huber_weights = np.ones(len(target))
    for _ in range(1 + REWEIGHTINGS):
        root_weights = np.sqrt(weights * known * huber_weights)
        weighted = design * root_weights[:, None]
        coefficients = np.linalg.solve(weighted.T @ weighted + penalty, weighted.T @ (root_weights * target))
        absolute_residuals = np.abs(target - design @ coefficients) + 1e-9
        huber_weights = np.minimum(np.median(absolute_residuals[known]) / absolute_residuals, 1)
    return np.asarray(coefficients)


class KernelRidge:
    """Kernel ridge regression with an exponential kernel, fitted to the residuals of a linear regression.

    Residuals are clipped at twice their median size, which limits the influence of outliers. The kernel matrix is
    [cases, cases], so it is kept in single precision and computed in place.
    """

    def __init__(self, features: Floats, residuals: Floats, weights: Floats) -> None:
        self._length_scale = KERNEL_LENGTH_SCALE * np.sqrt(2 * features.var(axis=0).sum()) + 1e-9
        self._points = self._scaled(features)
        covariance = self._kernel(self._points)
        covariance[np.diag_indices_from(covariance)] += KERNEL_NOISE / weights
        bound = 2 * np.nanmedian(np.abs(residuals), axis=0)
        clipped = np.nan_to_num(residuals.clip(-bound, bound)).astype(np.float32)
        factor = cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False)
        self._coefficients = cho_solve((factor, True), clipped, check_finite=False)

    def predict(self, features: Floats) -> Floats:
        return np.asarray(self._kernel(self._scaled(features)) @ self._coefficients, float)

    def _scaled(self, features: Floats) -> Floats:
        return (features / self._length_scale).astype(np.float32)

    def _kernel(self, points: Floats) -> Floats:
        """exp(−distance) from each of ``points`` to each training case, by |a − b|² = |a|² + |b|² − 2 a·b."""
        squares = points @ (-2 * self._points.T)
        squares += (self._points**2).sum(axis=1)
        squares += (points**2).sum(axis=-1, keepdims=True)
        np.abs(squares, out=squares)  # rounding can leave a square just below zero
        distances = np.sqrt(squares, out=squares)
        return np.asarray(np.exp(-distances, out=distances))


class QuantileForest:
    """A quantile regression forest of extremely randomised trees. Meinshausen (2006), JMLR 7.

    The prediction is the distribution of the targets among the past cases that share leaves with the new one. The
    trees are grown on the columns ``split_targets`` alone, and then serve all the targets.
    """

    def __init__(
        self, features: Floats, targets: Floats, weights: Floats, split_targets: Sequence[int], seed: int
    ) -> None:
        from sklearn.ensemble import ExtraTreesRegressor  # imported here because loading it takes a second

        usable = np.isfinite(targets[:, split_targets]).all(axis=1)
        forest = ExtraTreesRegressor(
            TREES, min_samples_leaf=CASES_PER_LEAF, max_features=FEATURE_SHARE, random_state=seed
        )
        self._targets = targets[usable]
        self._weights = weights[usable]
        self._trees = forest.fit(features[usable], self._targets[:, split_targets]).estimators_
        self._leaves = self._leaves_of(features[usable])

    def predict(self, features: Floats) -> tuple[Floats, Floats]:
        """Each target's median and standard deviation, for one case.

        The median is smoothed by averaging four central quantiles. The standard deviation is that of a normal
        distribution with the same distance between its 10 % and 90 % quantiles.
        """
        same_leaf = self._leaves == self._leaves_of(features)
        leaf_sizes = same_leaf.sum(axis=1)
        forest_weights = 1 / leaf_sizes @ same_leaf
        neighbours = np.flatnonzero(forest_weights)
        weights = (forest_weights * self._weights)[neighbours]
        levels = np.array([0.1, 0.35, 0.45, 0.55, 0.65, 0.9])
        quantiles = weighted_quantiles(self._targets[neighbours], weights, levels)
        return quantiles[1:-1].mean(axis=0), (quantiles[-1] - quantiles[0]) / _NORMAL_INTERDECILE_RANGE

    def _leaves_of(self, features: Floats) -> Floats:
        """The number of the leaf that each case falls in: [trees, cases]."""
        rows = np.ascontiguousarray(np.atleast_2d(features), dtype=np.float32)
        return np.array([tree.tree_.apply(rows) for tree in self._trees])
