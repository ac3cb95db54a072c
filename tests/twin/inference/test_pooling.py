import numpy as np
import pytest

from twin.inference.pooling import Band, Source, disagreement, pool
from twin.inference.sampling import Draws
from twin.inference.sensitivity import first_order_share

TAILS = np.array([0.05, 0.5, 0.95])


def source(median, spread):
    return Source(Band(*(median * np.exp(1.6449 * spread * np.array([-1, 0, 1])))), relative=True)


def test_agreeing_sources_are_weighted_by_precision():
    low, median, high = np.log(pool([source(2, 0.1), source(2.2, 0.2)], TAILS))
    assert median == pytest.approx(0.8 * np.log(2) + 0.2 * np.log(2.2), abs=0.003)
    assert (high - low) / 3.29 == pytest.approx((1 / 0.01 + 1 / 0.04) ** -0.5, rel=0.03)


def test_conflicting_sources_give_a_band_that_spans_both():
    low, _, high = pool([source(1, 0.03), source(3, 0.03)], TAILS)
    assert low < 1 < 3 < high


def test_a_small_difference_between_sharp_sources_is_no_disagreement():
    assert disagreement(source(2, 0.01), source(2.2, 0.01)) < 1 < disagreement(source(2, 0.1), source(4, 0.1))


def test_first_order_shares_of_the_ishigami_function():
    x, y, z = (np.pi * (2 * Draws(65_536, 0).uniform(name) - 1) for name in "xyz")
    result = np.sin(x) + 7 * np.sin(y) ** 2 + 0.1 * z**4 * np.sin(x)
    assert [first_order_share(factor, result) for factor in (x, y, z)] == pytest.approx([0.3139, 0.4424, 0], abs=0.01)
