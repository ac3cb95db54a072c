import json
from dataclasses import asdict

import numpy as np
import pytest
from scipy.stats import norm

from replay.alarm_scores import score_alarms
from replay.report.tables import score_lines
from twin.inference.forecast_scores import ForecastScore, score_forecasts

HOUR, DAY = 3_600.0, 86_400.0
LEVELS = [0.05, 0.25, 0.5, 0.75, 0.95]


def score(rows, readings, horizon=60, since=0.0):
    return score_forecasts({("nh4", horizon): np.array(rows, float)}, {"nh4": np.array(readings, float)}, since)[0]


def ramp(days=4):
    """A reading every 15 min that equals the time in hours."""
    times = np.arange(0, days * DAY, 900)
    return np.column_stack([times, times / HOUR])


def test_errors_and_coverage_on_a_ramp():
    rows = [[30 * HOUR, 29, 30, 31.5, 32, 33], [40 * HOUR, 40, 42, 43, 44, 45], [50 * HOUR, 52, 53, 54.5, 55, 56]]
    result = score(rows, ramp())
    assert (result.cases, result.persistence_mae, result.yesterday_mae) == (3, 1, 24)
    assert (result.mae, result.coverage_50, result.coverage_90) == pytest.approx(((0.5 + 2 + 3.5) / 3, 1 / 3, 2 / 3))


@pytest.mark.parametrize("z", [0, 0.4, -1, 2, -5])
def test_crps_matches_the_closed_form_for_a_normal(z):
    closed_form = 2 * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - 1 / np.sqrt(np.pi))
    result = score([[30 * HOUR, *norm.ppf(LEVELS, 31 - 2 * z, 2)]], ramp())
    assert result.crps == pytest.approx(closed_form, rel=0.002)


def test_crps_of_a_single_value_is_its_error():
    assert score([[30 * HOUR, *[28] * 5]], ramp()).crps == pytest.approx(3)


def test_baselines_never_see_the_future():
    result = score([[50 * HOUR + 60, *[0] * 5]], ramp(), horizon=36 * 60)
    assert (result.persistence_mae, result.yesterday_mae) == (36, 48)


def test_only_forecasts_with_a_truth_and_both_baselines_count():
    readings = ramp()
    readings = readings[np.abs(readings[:, 0] - 41 * HOUR) > 1]
    hours = {"no yesterday": 5, "scored": 30, "in the gap": 40, "past the end": 96}
    rows = [[hour * HOUR, 1, 2, 3, 4, 5] for hour in hours.values()]
    assert [score(rows, readings, since=since * HOUR).cases for since in (0, 30, 31)] == [1, 1, 0]


def test_a_reading_that_the_forecast_had_seen_is_no_truth():
    assert score([[30 * HOUR, 1, 2, 3, 4, 5]], ramp(), horizon=5).cases == 0


def ticks(*spans, days=14):
    hours = np.arange(0, days * 24 + 0.25, 0.25)
    flags = np.zeros(len(hours), bool)
    for start, end in spans:
        flags |= (start <= hours) & (hours < end)
    return flags


TIMES = 900.0 * np.arange(len(ticks()))


def test_alarms_are_scored_by_episode():
    breached = ticks((50, 52), (53, 55), (150, 151), (250, 252))
    twin = ticks((10, 12), (44, 56), (100, 102), (140, 145), (330, 332))
    threshold = ticks((50, 55), (150.5, 151), (249, 252))
    result = score_alarms("nh4", TIMES, breached, twin, threshold)
    assert (result.days, result.exceedances) == (14, 3)
    assert tuple(asdict(result.twin).values())[:5] == pytest.approx((2, (6 + 10) / 2, 2, 1, 23 / 336))
    assert (result.twin.leads_h, result.threshold.leads_h) == ([6, 10, None], [0, None, 1])
    assert (result.twin.ahead, result.threshold.ahead) == (2, 1)
    assert tuple(asdict(result.threshold).values())[:5] == pytest.approx((2, 0.5, 0, 0, 8.5 / 336))


def test_an_alarm_that_is_always_on_shows_in_its_share_and_gains_no_endless_lead():
    result = score_alarms("nh4", TIMES, ticks((100, 101), (111, 112)), ticks((0, 400)), ticks())
    assert (result.twin.caught, result.twin.median_lead_h, result.twin.share_active) == (2, (24 + 10) / 2, 1)


def test_the_alarm_for_one_exceedance_does_not_catch_the_next():
    assert score_alarms("nh4", TIMES, ticks((50, 52), (60, 62)), ticks((45, 52)), ticks()).twin.caught == 1


def test_scores_without_cases_are_valid_json_and_printable():
    nothing = np.empty(0)
    forecasts = score_forecasts({("a", 60): nothing, ("b", 60): np.ones((1, 6))}, {"a": ramp()}, 0)
    alarms = [score_alarms("p", nothing, nothing, nothing, nothing), score_alarms("q", TIMES, *[ticks((1, 2))] * 3)]
    assert json.dumps([asdict(result) for result in (*forecasts, *alarms)], allow_nan=False)
    assert score_lines(forecasts, alarms)[1].split() == ["a", "1", "h", "0", *"------"]
    assert score_lines([], []) == []


def test_tables_are_aligned_and_narrow_even_with_long_names():
    forecasts = [ForecastScore("x" * 64, 1440, 123_456, 1e7, 1234.5, 0.5, 0.9, 0.25, 0.3), ForecastScore("a", 15, 0)]
    lines = score_lines(forecasts, [score_alarms("y" * 64, TIMES, *[ticks((1, 2))] * 3)])
    assert [len(line) for line in lines] == [99, 99, 99, 0, 99, 99, 99]
