import numpy as np
import pytest
from scipy.stats import beta, norm

from twin.studies.risk.surface import Precision, design_surface, in_share_of_years, sources_of_spread


def test_the_surface_sorts_each_sets_years_before_the_sets():
    """Each set has one bad year, so in half of the years none exceeds 1. Sorting the sets first would give 8."""
    assert design_surface(np.array([[0.0, 9], [8, 1]])).tolist() == [[0, 8], [1, 9]]


@pytest.mark.parametrize(("share", "expected"), [(0.1, 1), (0.5, 5), (0.51, 6), (0.7, 7), (0.99, 10)])
def test_a_share_of_years_is_never_rounded_down(share, expected):
    assert in_share_of_years(np.arange(10.0, 0, -1)[None], share) == [expected]


def test_frequency_and_probability_stay_apart():
    """In both tables 30 % of the cells fail: three years of every set, or every year of three sets."""
    bad_years, precision = np.tile(np.arange(10) < 7, (10, 1)), Precision(10, 10, 10)
    assert [precision.chance(bad_years, share).value for share in (0.7, 0.8)] == [10.5 / 11, 0.5 / 11]
    assert [precision.chance(bad_years.T, share).value for share in (0.7, 0.8)] == [7.5 / 11, 7.5 / 11]
    assert sources_of_spread(1.0 * bad_years) == pytest.approx((1, 0))
    assert sources_of_spread(1.0 * bad_years.T) == pytest.approx((0, 1))


@pytest.mark.parametrize("independent", [100, 10])
def test_with_many_years_the_precision_is_jeffreys_interval_for_the_sets(independent):
    found = Precision(100, 200, independent).chance(np.tile(np.arange(100) < 30, (200, 1)).T, 0.5)
    expected = beta.ppf([0.05, 0.95], 0.3 * independent + 0.5, 0.7 * independent + 0.5)
    assert [found.low, found.high] == pytest.approx(expected, abs=0.025)


def test_five_good_years_do_not_prove_nine_in_ten_but_fifty_do():
    few, many = (Precision(100, years, 100).chance(np.ones((100, years), bool), 0.9) for years in (5, 50))
    assert (few.low < 0.01, many.low > 0.95) == (True, True)


def test_the_precision_holds_a_known_truth_about_nine_times_in_ten():
    """A cell is a set's N(0, 1) plus a year's, so a limit of 1 holds in 70 % of years with Φ(1 − Φ⁻¹(0.7))."""
    generator, precision, truth = np.random.default_rng(1), Precision(40, 17, 40), norm.cdf(1 - norm.ppf(0.7))
    tables = generator.standard_normal((150, 40, 1)) + generator.standard_normal((150, 1, 17))
    chances, means = [precision.chance(table <= 1, 0.7) for table in tables], list(map(precision.mean, tables))
    assert 0.83 < np.mean([each.low <= truth <= each.high for each in chances]) < 0.97
    assert 0.83 < np.mean([each.low <= 0 <= each.high for each in means]) < 0.97
