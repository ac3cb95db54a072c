import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from twin.inference.mcmc import NotConvergedError, effective_size, sample, split_r_hat

START = np.random.default_rng(0).normal(size=(80, 2))


def banana(points):
    """x is standard normal, and y is x² plus noise of 0.3."""
    x, y = points.T
    return -(x**2) / 2 - ((y - x**2) / 0.3) ** 2 / 2


def test_a_curved_density_is_sampled_into_its_tails():
    x, y = sample(banana, START, 0, 4000).T
    levels = [0.05, 0.5, 0.95]
    assert np.quantile(x, levels) == pytest.approx(stats.norm.ppf(levels), abs=0.08)
    assert np.std(y - x**2) == pytest.approx(0.3, rel=0.04)


def test_the_seed_alone_decides_the_draws():
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    first, again, other = (sample(banana, START, seed, 100) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first[-1], other[-1])
    assert np.array_equal(before, np.random.get_state()[1])  # noqa: NPY002


@pytest.mark.parametrize(
    ("density", "start", "reason"),
    [
        (lambda points: np.where(points[:, 0] > 3, np.nan, banana(points)), START / 10, "not a number"),
        (lambda points: np.full(len(points), -np.inf), START, "impossible"),
        (banana, np.ones((80, 2)), "have not moved"),
        (lambda points: np.zeros(len(points)), START, "after 300 steps"),
    ],
    ids=["nan in a tail", "nothing possible", "walkers on one spot", "improper"],
)
def test_a_run_that_cannot_converge_is_refused(density, start, reason):
    with pytest.raises(NotConvergedError, match=reason):
        sample(density, start, 0, most_steps=300)


def test_too_few_independent_draws_are_refused():
    with pytest.raises(NotConvergedError, match="100000 are needed"):
        sample(lambda points: -(points**2).sum(axis=1), START, 0, 100_000, most_steps=200)


def test_the_checks_give_the_textbook_values_for_an_autoregression():
    chain = lfilter([0.6], [1, -0.8], np.random.default_rng(0).normal(size=(4000, 20, 1)), axis=0)
    assert effective_size(chain) == pytest.approx(80_000 * 0.2 / 1.8, rel=0.1)
    chain[:, :10] += 2
    assert split_r_hat(chain) == pytest.approx(np.sqrt(2), rel=0.03)
