import numpy as np
import pytest
from scipy import stats

from twin.inference.bias import ErrorPrior, log_likelihood, whiten
from twin.inference.bias_fit import fit_with_bias
from twin.inference.mcmc import NotConvergedError, sample


def covariance(times, sigma, alpha, tau):
    """Villez et al., eqs. 2 and 6."""
    return sigma**2 * ((1 - alpha) * np.eye(len(times)) + alpha * np.exp(-np.abs(times[:, None] - times) / tau))


def grid(kind, random):
    return {
        "uneven": np.cumsum(random.exponential(0.1, 150)),
        "even": 1000 + np.arange(150) / 60,
        "rounded": np.round(np.arange(150) / 60, 9),
        "repeated": np.sort(random.integers(0, 60, 150)) / 10,
    }[kind]


def dense_normal(matrix):
    """From a Cholesky factor: the eigenvalue routine that scipy would use fails on some processors."""
    return stats.multivariate_normal(cov=stats.Covariance.from_cholesky(np.linalg.cholesky(matrix)))


@pytest.mark.parametrize("kind", ["uneven", "even", "rounded", "repeated"])
@pytest.mark.parametrize("seed", range(3))
def test_the_likelihood_equals_the_dense_one_with_gaps(kind, seed):
    random = np.random.default_rng(seed)
    times = grid(kind, random)
    residuals = random.normal(size=(6, 150))
    residuals[random.random(residuals.shape) < 0.1] = np.nan
    errors = random.uniform(0.5, 3, 6), np.array([0, 0.1, 0.5, 0.7, 0.9, 0.99]), 10 ** random.uniform(-3, 2, 6)
    dense = [
        dense_normal(covariance(times[~np.isnan(row)], *each)).logpdf(row[~np.isnan(row)])
        for row, *each in zip(residuals, *errors, strict=True)
    ]
    assert log_likelihood(times, residuals, *errors) == pytest.approx(dense, abs=1e-8, rel=0)


def test_a_long_record_of_pure_bias_has_the_likelihood_of_its_autoregression():
    values = np.random.default_rng(0).normal(0, 0.1, 20_000)
    memory = np.exp(-1 / 50)
    expected = (
        stats.norm.logpdf(values[0]) + stats.norm(memory * values[:-1], np.sqrt(1 - memory**2)).logpdf(values[1:]).sum()
    )
    assert log_likelihood(np.arange(20_000), values[None], [1], [1], [50])[0] == pytest.approx(expected, rel=1e-11)


def test_impossible_errors_and_infinite_residuals_have_no_likelihood():
    residuals = np.array([[1, 2], [1, 2], [1, 2], [1, 2], [np.inf, 2]])
    found = log_likelihood([0, 1], residuals, [0, 1, 1, np.nan, 1], [0.5, 1.1, 0.5, 0.5, 0.5], [1, 1, -1, 1, 1])
    assert (found == -np.inf).all()


def test_times_that_fall_are_refused():
    with pytest.raises(ValueError, match="do not decrease"):
        log_likelihood([1, 0], np.zeros((1, 2)), [1], [0.5], [1])


def test_whitened_rows_multiply_through_the_inverse_covariance():
    random = np.random.default_rng(0)
    times = grid("repeated", random)
    rows = random.normal(size=(3, 150))
    white = whiten(times, rows, 0.4, 0.8, 1.5)
    assert white @ white.T == pytest.approx(rows @ np.linalg.solve(covariance(times, 0.4, 0.8, 1.5), rows.T))


def prior_quantiles(prior):
    start = np.random.default_rng(0).normal(size=(100, 3))
    return np.quantile(prior.constrain(sample(prior.log_density, start, 0, 4000)), [0.25, 0.5, 0.75], axis=1).T


def test_the_default_prior_is_table_1():
    sigma, alpha, tau = prior_quantiles(ErrorPrior(duration=8))
    assert np.log(sigma) == pytest.approx([-6, 0, 6], abs=0.6)
    assert alpha == pytest.approx([0.25, 0.5, 0.75], abs=0.025)
    assert tau == pytest.approx([16 / 3, 8, 32 / 3], abs=0.3)  # (1 - cos(pi tau / 16)) / 2 is its distribution


def test_other_scales_give_log_normal_and_beta_priors():
    prior = ErrorPrior(1000, alpha_shape=(2, 5), sigma_median=0.1, sigma_spread=0.5, tau_median=3)
    sigma, alpha, tau = prior_quantiles(prior)
    assert sigma == pytest.approx(stats.lognorm(0.5, scale=0.1).ppf([0.25, 0.5, 0.75]), rel=0.04)
    assert alpha == pytest.approx(stats.beta(2, 5).ppf([0.25, 0.5, 0.75]), abs=0.015)
    assert tau == pytest.approx(stats.lognorm(1, scale=3).ppf([0.25, 0.5, 0.75]), rel=0.07)
    assert np.ravel(prior.constrain(prior.unconstrain(sigma, alpha, tau))) == pytest.approx([*sigma, *alpha, *tau])


def test_the_posterior_of_a_level_agrees_with_quadrature():
    """The level and sigma integrate out by hand; alpha and tau are summed over a grid with dense matrices."""
    times = np.linspace(0, 8, 40)
    ones = np.ones(40)
    observed = np.random.default_rng(3).multivariate_normal(2 * ones, covariance(times, 0.3, 0.7, 1))
    cells = []
    for alpha in (np.arange(50) + 0.5) / 50:
        for tau in (np.arange(60) + 0.5) * 16 / 60:
            inverse = np.linalg.inv(shape := covariance(times, 1, alpha, tau))
            precision = ones @ inverse @ ones
            level = ones @ inverse @ observed / precision
            squares = (observed - level) @ inverse @ (observed - level)
            weight = np.sin(np.pi * tau / 16) * (np.linalg.det(shape) * precision * squares**39) ** -0.5
            cells.append([weight, alpha, tau, level, level**2 + squares / precision / 37])
    weights, *values = np.transpose(cells)
    alpha, tau, level, square = np.average(values, axis=1, weights=weights)
    found = fit_with_bias(times, observed, lambda p: p * ones, np.array([0.0]), None, ErrorPrior(8), 0, 4000)
    assert [found.alpha.mean(), found.tau.mean()] == pytest.approx([alpha, tau], rel=0.04)
    assert found.parameters.mean() == pytest.approx(level, abs=0.03)
    assert found.parameters.std() == pytest.approx(np.sqrt(square - level**2), rel=0.08)


def test_errors_alone_are_recovered_through_gaps():
    times = np.arange(600.0)
    random = np.random.default_rng(0)
    observed = np.linalg.cholesky(covariance(times, 0.2, 0.6, 5)) @ random.normal(size=600)
    observed[100:180] = np.nan
    found = fit_with_bias(times, observed, lambda p: np.zeros((len(p), 600)), np.zeros(0), None, ErrorPrior(600), 0)
    for draws, truth in ((found.sigma, 0.2), (found.alpha, 0.6), (found.tau, 5)):
        assert np.quantile(draws, 0.005) < truth < np.quantile(draws, 0.995)


def test_a_model_that_gives_nan_is_refused_rather_than_read_as_gaps():
    with pytest.raises(NotConvergedError, match="not finite"):
        fit_with_bias(np.arange(9.0), np.ones(9), lambda p: p * np.full(9, np.nan), np.ones(1), None, ErrorPrior(8), 0)
