"""The experiment of Villez et al., and a short run of the coverage study; both scripts are in benchmarks/."""

from functools import cache

import numpy as np
import pytest

from benchmarks import bias_paper, fit_coverage


@cache
def fitted(model, errors, k_s=0.7, noise=0.01):
    return bias_paper.fitted(model, errors, k_s, noise, 0)


def median(name, *case):
    return np.median(fitted(*case).draws[name])


def test_monod_on_tessier_data_overstates_r_max_by_19_percent():
    assert median("r_max", "monod", "iid") == pytest.approx(1.19, abs=0.01)


def test_the_right_model_finds_the_truth_within_one_and_a_half_percent():
    assert [median(name, "tessier", "bias") for name in ("s0", "r_max", "k_s")] == pytest.approx([5, 1, 0.7], rel=0.015)


def test_alpha_tells_the_wrong_model_from_the_right_one():
    assert median("alpha", "monod", "bias") == pytest.approx(0.9, abs=0.05)
    assert median("alpha", "tessier", "bias") < 0.1


@pytest.mark.parametrize("model", ["monod", "tessier"])
def test_the_bias_term_widens_the_design_interval(model):
    without, widened = (
        np.ptp(bias_paper.design_ratio(model, fitted(model, errors), 0.7)) for errors in ("iid", "bias")
    )
    assert widened > 1.5 * without


def test_the_bias_term_does_not_rescue_a_wrong_model_at_a_high_affinity_constant():
    assert bias_paper.design_ratio("monod", fitted("monod", "bias", 1.5), 1.5)[0] > 1


def test_an_affinity_constant_lost_in_the_noise_gets_an_interval_from_near_zero():
    draws = bias_paper.fitted("tessier", "iid", 0.02, 0.1, 0).draws["k_s"]
    assert np.quantile(draws, 0.05) < 0.02 < np.quantile(draws, 0.95) < 0.3


@pytest.mark.slow
def test_under_autocorrelated_errors_bias_covers_the_truth_and_iid_does_not():
    def held(method):
        low, high = fit_coverage.intervals(method, 20, 1.0).transpose(1, 0, 2)
        return ((low <= fit_coverage.TRUTH) & (high >= fit_coverage.TRUTH)).sum(axis=0)

    # Intervals that hold 90 % of the time give fewer than 15 of 20 once in 90 runs.
    assert (held("bias") >= 15).all()
    assert (held("iid") < 15).all()
