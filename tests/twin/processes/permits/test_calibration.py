"""Stated probabilities against what then happens, on an effluent whose law the watch is not told."""

import numpy as np
import pytest
from scipy.signal import lfilter

from tests.twin.processes.permits.rig import MEMBERS, Rig

PERSISTENCE, STEP = 0.6, 0.25
DIURNAL = 1 + 0.3 * np.sin(np.arange(96) * np.pi / 48)


def simulate(weeks, seed):
    """Rows of (stated probability, complied, mean inside its 90 % band), asked at the start of Monday to Saturday."""
    random = np.random.default_rng(seed)

    def steps(count):  # skewed, as upsets are
        return STEP * (random.gamma(4, size=count) - 4) / 2

    levels = lfilter([1], [1, -PERSISTENCE], steps(7 * weeks))
    rig, rows = Rig("2024-01-01", statistic="mean", window="week", limit="1.05 mg/L"), []
    for day, level in enumerate(levels):
        if day >= 7 and day % 7 < 6:
            answer = rig.ask(DIURNAL[:, None] * np.exp(PERSISTENCE * levels[day - 1] + steps(MEMBERS)))
            truth = np.exp(levels[day - day % 7 :][:7]).mean()
            rows.append((answer.probability.mean, truth <= 1.05, answer.statistic.q05 <= truth <= answer.statistic.q95))
        rig.feed(DIURNAL * np.exp(level), 24)
    return np.array(rows)


@pytest.mark.slow
@pytest.mark.figures
def test_probabilities_of_a_weekly_mean_match_the_frequencies():
    stated, complied, inside = simulate(weeks=150, seed=0).T
    print(f"The band of a weekly mean holds it {inside.mean():.0%} of the time")
    assert 0.86 < inside.mean() < 0.95
    for low, high in ((0, 0.2), (0.2, 0.5), (0.5, 0.8), (0.8, 1)):
        group = (low <= stated) & (stated < high)
        print(f"Stated {stated[group].mean():.2f}, complied {complied[group].mean():.2f}, {group.sum()} cases")
        assert group.sum() > 100
        assert abs(stated[group].mean() - complied[group].mean()) < 0.1  # two standard errors of some 80 weeks


def test_a_month_projected_from_its_first_three_days_is_not_overconfident():
    random, inside = np.random.default_rng(1), []
    for _ in range(100):
        levels = lfilter([1], [1, -0.9], random.normal(0, 0.135, 70))[40:]
        rig = Rig("2025-06-01", statistic="mean", window="month")
        rig.feed(np.exp(levels[:3]).repeat(96), 72)
        statistic = rig.ask(np.exp(random.normal(0.9 * levels[2], 0.135, MEMBERS))).statistic
        inside.append(statistic.q05 <= np.exp(levels).mean() <= statistic.q95)
    assert np.mean(inside) > 0.84  # 0.9 less two standard errors
