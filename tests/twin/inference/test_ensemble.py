import numpy as np
import pytest
from filterpy.kalman import update

from twin.inference.ensemble import assimilate, assimilate_at_least, explained, uncorrelated_noise


@pytest.fixture
def ensemble():
    generator = np.random.default_rng(0)
    return generator.normal(size=(3, 3)) @ generator.normal(size=(3, 40)) + [[1], [2], [3]]


def test_an_update_equals_the_kalman_filter_on_the_sample_moments(ensemble):
    operator = np.array([[1.0, 0.5, 0.0]])
    mean, covariance = update(ensemble.mean(axis=1), np.cov(ensemble), 2.4, 0.3, operator)
    assimilate(ensemble, (operator @ ensemble)[0], 2.4, 0.3)
    assert ensemble.mean(axis=1) == pytest.approx(mean)
    assert np.cov(ensemble) == pytest.approx(covariance)


def test_a_larger_outlier_moves_the_ensemble_less():
    """With a prior variance of 2 and an innovation d, the total variance becomes (d / 3)², so the move is 18 / d."""
    for innovation in (30, 3_000):
        ensemble = np.array([[-1.0, 1.0]])
        assert assimilate(ensemble, ensemble[0].copy(), innovation, 2) == pytest.approx(innovation / 2)
        assert ensemble.mean() == pytest.approx(18 / innovation)


def test_fresh_noise_has_unit_spread_and_no_chance_correlation(ensemble):
    noise = uncorrelated_noise(np.random.default_rng(1), 5, ensemble)
    assert np.corrcoef(ensemble, noise)[:3, 3:] == pytest.approx(0, abs=1e-6)
    assert noise.std(axis=1, ddof=1) == pytest.approx(1)


def test_the_explained_part_is_the_least_squares_fit(ensemble):
    fit = np.polynomial.Polynomial.fit(ensemble[0], ensemble[1], 1)(ensemble[0])
    assert explained(ensemble[1], ensemble[:1]) == pytest.approx(fit - fit.mean(), abs=1e-6)


@pytest.mark.parametrize("bound", [-1.0, 0.5, 2.0])
def test_a_lower_bound_gives_the_moments_of_the_members_that_would_have_exceeded_it(bound):
    truth, noise, other = np.random.default_rng(0).standard_normal((3, 400_000))
    ensemble = np.array([truth, truth + other])
    kept = ensemble[:, truth + 0.5 * noise > bound]
    assimilate_at_least(ensemble, ensemble[0], bound, 0.25)
    assert ensemble.mean(axis=1) == pytest.approx(kept.mean(axis=1), abs=0.03)
    assert np.cov(ensemble) == pytest.approx(np.cov(kept), rel=0.05)
