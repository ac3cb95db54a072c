import numpy as np
import pytest

from twin.inference.autoregression import Autoregression, fit_autoregression

WEIGHTS = np.array([[[0.5, 0.3], [-0.2, 0.4]], [[0.0, 0.0], [0.1, 0.0]], [[0.2, 0.0], [0.0, -0.3]]])
NOISE = np.array([[1.0, 0.6], [0.6, 2.0]])


@pytest.fixture(scope="module")
def series():
    values = np.random.default_rng(1).multivariate_normal([0, 0], NOISE, 12_000)
    for step in range(3, len(values)):
        values[step] += sum(WEIGHTS[lag] @ values[step - 1 - lag] for lag in range(3))
    return values


def test_a_known_process_is_recovered_across_gaps(series):
    gappy = series.copy()
    gappy[::97, 0] = gappy[4_000:5_000, 1] = np.nan
    found = fit_autoregression(gappy, 12)
    assert found.order == 3
    assert found.weights == pytest.approx(WEIGHTS, abs=0.04)
    assert found.noise == pytest.approx(NOISE, rel=0.06)


def test_simulated_and_stated_covariance_are_those_of_the_process(series):
    process = Autoregression(WEIGHTS.tolist(), NOISE.tolist())
    made = process.simulate(100_000, np.random.default_rng(2))
    assert process.covariance == pytest.approx(np.cov(series.T), abs=0.15)
    assert made[1:].T @ made[:-1] / len(made) == pytest.approx(series[1:].T @ series[:-1] / len(series), abs=0.15)


def test_mixing_gives_the_target_covariance():
    wanted = np.array([[9.0, -2.0], [-2.0, 1.0]])
    assert Autoregression(WEIGHTS.tolist(), NOISE.tolist()).with_covariance(wanted).covariance == pytest.approx(wanted)


def test_growth_is_damped_to_a_stationary_process():
    growing = 1.01 ** np.arange(400) + np.random.default_rng(3).normal(0, 0.01, 400)
    assert 0.99 < fit_autoregression(growing[:, None], 1).weights[0][0][0] < 1


def test_too_few_rows_give_no_fit(series):
    assert fit_autoregression(series[:15], 12) is None
