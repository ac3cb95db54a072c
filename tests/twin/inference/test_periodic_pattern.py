import numpy as np
import pytest

from twin.basics.durations import DAY
from twin.inference.periodic_pattern import YEAR, fit_periodic_pattern


def truth(clock):
    daily, weekly, yearly = (np.sin(2 * np.pi * clock / period + 1) for period in (DAY, 7 * DAY, YEAR))
    return 100 + 30 * daily + 8 * weekly + 15 * yearly


def test_day_week_and_season_are_found_through_gaps_and_outliers():
    random = np.random.default_rng(0)
    clock = 3_600.0 * np.arange(24 * 400)
    values = truth(clock) + random.normal(0, 3, len(clock)) + 500 * (random.random(len(clock)) < 0.02)
    values[random.random(len(clock)) < 0.3] = np.nan
    assert fit_periodic_pattern(clock, values).at(clock + YEAR) == pytest.approx(truth(clock + YEAR), abs=1.5)


def test_a_month_makes_no_claim_about_the_seasons():
    clock = 3_600.0 * np.arange(24 * 30)
    rhythm = fit_periodic_pattern(clock, truth(clock))
    assert rhythm.at(clock + 26 * 7 * DAY) == pytest.approx(rhythm.at(clock))
