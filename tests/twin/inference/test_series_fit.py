import numpy as np
import pytest

from twin.inference.bias import ErrorPrior
from twin.inference.mcmc import NotConvergedError
from twin.inference.series_fit import fit_series

TIMES = np.arange(300.0)
SHAPES = np.array([np.sin(TIMES / 3), np.cos(TIMES / 5), np.sin(TIMES / 3), 0 * TIMES])  # the third repeats the first
COVARIANCE = 0.2**2 * (0.7 * np.exp(-np.abs(TIMES - TIMES[:, None]) / 4) + 0.3 * np.eye(len(TIMES)))
OBSERVED = np.array([1, -0.5, 0, 0]) @ SHAPES + np.random.default_rng(0).multivariate_normal(0 * TIMES, COVARIANCE)


def fitted(model=lambda sets: [sets.T @ SHAPES], held=()):
    return fit_series(TIMES, [OBSERVED], model, np.zeros(4), held, ErrorPrior(300.0), seed=0)


def test_a_linear_model_gets_the_posterior_of_generalised_least_squares():
    weighted = np.linalg.solve(COVARIANCE, SHAPES.T).T
    covariance = np.linalg.inv(weighted @ SHAPES.T + np.eye(4))
    posterior = fitted()
    assert posterior.mode == pytest.approx(covariance @ weighted @ OBSERVED, abs=0.01)
    ratios = posterior.parameters.std(axis=1) / np.diag(covariance) ** 0.5
    assert ratios[[0, 2, 3]] == pytest.approx(1, abs=0.1)
    assert 0.9 < ratios[1] < 1.8  # wider, for the chance patterns in 300 innovations
    low, high = np.quantile(posterior.errors[0], [0.01, 0.99], axis=1)
    assert (low < [0.2, 0.7, 4]).all()
    assert (high > [0.2, 0.7, 4]).all()


def test_a_held_parameter_keeps_its_prior_and_widens_a_correlated_one():
    first, _, held, _ = fitted(held=[2]).parameters
    assert (held.mean(), held.std(), first.mean(), first.std()) == pytest.approx((0, 1, 1, 1), abs=0.12)
    assert (first + held).std() < 0.1


def test_a_model_that_diverges_is_refused():
    with pytest.raises(NotConvergedError, match="diverged"):
        fitted(lambda sets: [sets.T @ SHAPES * np.nan])
