import numpy as np
import pytest
from scipy import stats
from scipy.optimize import curve_fit
from scipy.signal import lfilter

from twin.inference import residuals, widening
from twin.inference.least_squares import Box, Regression
from twin.inference.mirroring import mirror

WIDE = Box(np.full(2, -100.0), np.full(2, 100.0), np.ones(2))


def line(errors):
    times = np.linspace(-1, 1, len(errors))
    return Regression.fit(times, 3 - 2 * times + errors, lambda p: p[:, :1] + p[:, 1:] * times, np.ones((1, 2)), WIDE)


def test_least_squares_agrees_with_minpack():
    times = np.linspace(0, 4, 30)
    observed = 2 * np.exp(-0.7 * times) + np.random.default_rng(0).normal(0, 0.05, 30)
    fit = Regression.fit(times, observed, lambda p: p[:, :1] * np.exp(-p[:, 1:] * times), np.array([[1, 3.0]]), WIDE)
    best, covariance = curve_fit(lambda t, a, k: a * np.exp(-k * t), times, observed)
    assert fit.estimate.best == pytest.approx(best, rel=1e-5)
    assert fit.estimate.covariance == pytest.approx(covariance, rel=1e-3)


def test_the_tests_of_whiteness_give_known_values():
    rows = np.random.default_rng(0).normal(size=(4000, 290))
    assert residuals.jarque_bera(rows[:5]) == pytest.approx(stats.jarque_bera(rows[:5], axis=1).pvalue)
    assert residuals.share_white(rows) == pytest.approx(0.9, abs=0.02)  # Daebel et al., section 4.2
    assert np.mean(residuals.ljung_box(rows) < 0.05) == pytest.approx(0.05, abs=0.015)
    two_runs = np.repeat([[1.0, -1.0]], 5, axis=1)  # 6 expected, with a variance of 20/9
    assert residuals.runs_test(two_runs) == pytest.approx(2 * stats.norm.cdf(-4 / np.sqrt(20 / 9)))


def test_the_corrected_sum_of_squares_is_equation_12():
    z = 1 - np.exp(-1)
    by_hand = 1 + 2 * (1 - z) + (2 * z) ** 2 + 4
    assert widening.corrected_squares(np.array([1.0, 1, 1, -2])) == pytest.approx(by_hand)


@pytest.mark.parametrize("method", [widening.pre_whitening, widening.post_whitening, widening.subsampling])
def test_white_residuals_keep_the_ordinary_errors_and_a_wave_widens_them_about_five_times(method):
    """Daebel et al., section 2.4 and Table 1, on 290 points as there."""
    random = np.random.default_rng(0)
    white = line(random.normal(size=290))
    assert residuals.share_white(white.residuals[None])
    assert method(white, random).estimate.standard_errors == pytest.approx(white.estimate.standard_errors)
    wavy = line(np.cos(np.linspace(0, 4 * np.pi, 290)) + random.normal(0, 0.1, 290))
    assert method(wavy, random).estimate.standard_errors / wavy.estimate.standard_errors == pytest.approx([5, 5], abs=2)


def test_generalised_least_squares_finds_the_variance_of_an_autoregressive_mean():
    """Fox's (1 + rho) / (1 - rho) / n, quoted in section 1."""
    fit = line(lfilter([0.6], [1, -0.8], np.random.default_rng(0).normal(size=4000)))
    found = widening.generalised_least_squares(fit).estimate.standard_errors[0]
    assert found == pytest.approx(np.sqrt(9 / 4000), rel=0.12)


def test_mirroring_recovers_a_parameter_that_varies():
    random = np.random.default_rng(0)
    times = np.linspace(-1, 1, 300)
    fit = line(times**2 + random.normal(0, 0.02, 300))
    mirrored = mirror(fit, 0, lambda courses: courses + fit.estimate.best[1] * times, random, 20_000)
    assert (mirrored.order, mirrored.white) == (2, True)
    assert np.quantile(mirrored.draws, [0.05, 0.5, 0.95]) == pytest.approx([3.0025, 3.25, 3.9025], abs=0.02)
