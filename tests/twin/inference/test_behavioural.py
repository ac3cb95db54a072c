import numpy as np
import pytest
from scipy.stats import spearmanr

from twin.inference import behavioural, glue, importance
from twin.inference.sampling import Draws

RANGES = np.array([230, 2_290, 0.9, 0.9])  # Lindblom, Jeppsson and Sin (2020), table 1


def test_four_targets_each_at_its_range_give_the_papers_weight():
    likelihoods = np.exp(behavioural.log_likelihood(np.outer(RANGES**2, [1, 0]), RANGES))
    assert likelihoods == pytest.approx([0.018, 1], abs=5e-4)


def test_one_target_out_of_range_or_a_failed_simulation_rejects_a_set():
    errors = np.array([[-230, 0, 231, np.nan], [2_290, 0, 0, np.nan], [0.9, -0.91, 0, np.nan], [0, 0, 1, np.nan]])
    passed = behavioural.within_range(errors, RANGES)
    assert passed.all(axis=0).tolist() == [True, False, False, False]
    assert behavioural.sole_rejections(passed).tolist() == [0, 0, 1, 0]


def test_likelihoods_too_small_for_a_float_keep_their_ratios():
    weights = behavioural.weights(np.log([3, 1]) - 5_000)
    assert weights == pytest.approx([0.75, 0.25])
    assert behavioural.effective_size(weights) == pytest.approx(1.6)


def test_rank_correlations_are_spearmans_without_the_failed_sets():
    values = np.random.default_rng(0).normal(size=(2, 50))
    result = np.append(np.exp(values[0] - values[1] / 2)[:-1], np.nan)
    expected = [spearmanr(row[:-1], result[:-1]).statistic for row in values]
    assert behavioural.rank_correlations(values, result[None])[:, 0] == pytest.approx(expected)


def test_a_range_narrows_to_the_first_and_last_of_15_classes_with_the_mean_frequency():
    counts = [1, 3, 4, 9, 12, 2, 10, 8, 5, 3, 1, 1, 0, 0, 1]  # the mean is 4
    values = np.repeat(10 + 2 * np.arange(15) + 1.0, counts)
    assert glue.narrowed(values, 10, 40) == (14, 28)


def test_a_range_is_not_narrowed_on_values_that_chance_could_have_given():
    even = np.random.default_rng(0).uniform(2, 4, 60)
    assert not glue.informative(even, 2, 4)
    assert glue.informative(even, 2, 6)


def test_efficiency_is_one_for_a_perfect_fit_and_zero_for_the_mean():
    assert glue.efficiency(np.array([[0, 4, 6]]), np.array([4])).tolist() == [[1, 0, -0.5]]


def test_sensitivities_are_per_relative_change_and_scaled_by_each_targets_largest():
    values = np.array([[1.0, 3.0], [9.0, 11.0]])  # relative changes of 1 and 0.2
    efficiencies = np.array([[[0.0, 0.8], [0.5, 0.48]], [[0.1, 0.2], [0.7, 0.5]]])
    assert glue.scaled_sensitivities(values, efficiencies) == pytest.approx(np.array([[1, 0.125], [0.1, 1]]))


def test_thresholds_keep_as_many_sets_as_asked_though_the_targets_disagree():
    efficiencies = np.array([[0.1, 0.2, 0.3, 0.4, 0.5, np.nan], [-1, -2, -3, -4, -5, np.nan]])
    assert glue.thresholds(efficiencies, 3).tolist() == [0.2, -4]


@pytest.mark.parametrize(("sums", "stops"), [([1], False), ([1, 2], False), ([1, 2, 2], True), ([1, 2, 1.5], True)])
def test_the_rounds_stop_when_the_summed_efficiency_no_longer_rises(sums, stops):
    assert glue.stalled(sums) == stops


def test_adaptive_rounds_find_the_exact_posterior_on_a_narrow_ridge():
    """Six standard normal values, of which the sum of the first two is observed as 3 ± 0.05."""
    draws = Draws(1_000, 0)
    proposals = [importance.Proposal.prior(6)]
    scores = np.empty((6, 0))
    for number in range(4):
        drawn = proposals[-1].place(np.array([draws.normal(f"{number} {row}") for row in range(6)]))
        scores = np.hstack([scores, drawn])
        likelihoods = -(((scores[0] + scores[1] - 3) / 0.05) ** 2) / 2
        corrections = importance.log_corrections(proposals, scores)
        proposals.append(importance.adapted(scores, corrections, likelihoods, 100))
    weights = behavioural.weights(likelihoods + corrections)
    mean = scores @ weights
    assert behavioural.effective_size(weights) > 20 * behavioural.effective_size(np.exp(likelihoods[:1_000]))
    assert mean == pytest.approx([1.5, 1.5, 0, 0, 0, 0], abs=0.12)
    assert (scores - mean[:, None]) ** 2 @ weights == pytest.approx([0.5, 0.5, 1, 1, 1, 1], rel=0.15)
