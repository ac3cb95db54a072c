import numpy as np
import pytest

from twin.inference.learners import KernelRidge, QuantileForest, Ridge

GENERATOR = np.random.default_rng(0)
FEATURES = GENERATOR.normal(size=(2_000, 3))
NOISE = GENERATOR.normal(size=(2_000, 1))
WEIGHTS = np.ones(2_000)


def test_the_ridge_ignores_outlying_and_unknown_targets():
    targets = 5 + 2 * FEATURES[:, :1] + 0.1 * NOISE
    targets[::20] += 30
    targets[1::7] = np.nan
    assert Ridge(FEATURES, targets, WEIGHTS).predict(np.array([1.0, 0, 0])) == pytest.approx(7, abs=0.25)


def test_the_kernel_regression_fits_a_nonlinear_function():
    targets = np.sin(2 * FEATURES[:, :1]) * FEATURES[:, 1:2] + 0.1 * NOISE
    assert KernelRidge(FEATURES, targets, WEIGHTS).predict(np.array([0.7, -0.4, 0])) == pytest.approx(-0.394, abs=0.08)


def test_analogues_give_the_median_and_the_spread_of_each_regime():
    features = np.tile(FEATURES, 4)  # as in a plant, several features carry the same information
    targets = np.where(FEATURES[:, :1] > 0, 10 + 2 * NOISE, 0.2 * NOISE) * [1, -1]
    forest = QuantileForest(features, targets, WEIGHTS, [0, 1], seed=0)
    stormy, calm = (np.ravel(forest.predict(np.tile([level, 0.0, 0.0], 4))) for level in (1, -1))
    assert stormy == pytest.approx([10, -10, 2, 2], abs=0.6)
    assert calm == pytest.approx([0, 0, 0.2, 0.2], abs=0.1)
