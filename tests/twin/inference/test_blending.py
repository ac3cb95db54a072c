import numpy as np
import pytest
from scipy import stats

from twin.inference.blending import blend, error_quantiles, offset
from twin.inference.sampling import weighted_quantiles

LEVELS = np.array([0.05, 0.5, 0.95])
ONE = np.ones(1)


def test_a_weight_counts_like_a_repeated_value():
    generator = np.random.default_rng(0)
    values = generator.normal(size=2_000)
    counts = generator.integers(1, 9, 2_000)
    found = weighted_quantiles(np.append(values, np.nan)[:, None], np.append(counts, 1e6), LEVELS)
    assert found[:, 0] == pytest.approx(np.quantile(np.repeat(values, counts), LEVELS), abs=0.01)


def test_independent_forecasts_are_weighted_by_their_precision():
    errors = np.random.default_rng(0).normal(size=(2, 20_000, 1)) * np.array([1, 2])[:, None, None]
    assert blend(errors, np.ones(20_000), ONE, np.array([0.8, 0.2]))[:, 0] == pytest.approx([0.8, 0.2], abs=0.02)
    assert blend(errors, np.ones(20_000), ONE, np.array([0.5, 0.5]))[0, 0] > 0.65


def test_without_past_errors_the_priors_are_returned():
    unknown = np.full((2, 5, 1), np.nan)
    prior = np.array([0.3, 0.7])
    assert blend(unknown, np.ones(5), ONE, prior)[:, 0] == pytest.approx(prior)
    assert offset(unknown[0], np.ones(5), ONE) == 0
    assert error_quantiles(unknown[0], np.ones(5), ONE, LEVELS)[:, 0] == pytest.approx(1.3 * stats.t(4).ppf(LEVELS))


def test_bands_take_the_skew_of_a_long_record():
    errors = np.random.default_rng(0).exponential(size=(50_000, 1))
    found = error_quantiles(errors, np.ones(len(errors)), ONE, LEVELS)
    assert found[:, 0] == pytest.approx(stats.expon.ppf(LEVELS), rel=0.05)
