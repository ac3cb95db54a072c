from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from twin.basics.slots import SLOTS_PER_DAY, days_before
from twin.processes.logbook import Logbook
from twin.processes.sludge.forecast.learned_forecast import ForecastTarget
from twin.processes.sludge.model.readout import root

ZURICH = ZoneInfo("Europe/Zurich")
CHANGES = [(ZURICH, 3, 29), (ZURICH, 10, 25), (ZoneInfo("America/Denver"), 3, 8), (ZoneInfo("UTC"), 3, 29)]


def slot_of(moment):
    return int(moment.timestamp() // 900)


def hour_of_day(slots, zone):
    return np.array([(at := datetime.fromtimestamp(900 * slot, zone)).hour + at.minute / 60 for slot in slots.tolist()])


def clock_readings(last, zone):
    """A logbook whose signal reads the hour on the wall clock."""
    return Logbook(
        last, {"clock": hour_of_day(np.arange(last - 20 * SLOTS_PER_DAY, last + 1), zone).astype(np.float32)}
    )


@pytest.mark.parametrize(("zone", "month", "day"), CHANGES)
def test_the_daily_pattern_keeps_to_the_wall_clock_when_the_clocks_change(zone, month, day):
    slots = slot_of(datetime(2026, month, day, tzinfo=zone)) + np.arange(-SLOTS_PER_DAY, 9 * SLOTS_PER_DAY)
    usual = clock_readings(int(slots[-1]), zone).usual("clock", slots, zone)
    np.testing.assert_array_equal(usual, hour_of_day(slots, zone))


@pytest.mark.parametrize(("zone", "month", "day"), CHANGES)
def test_days_before_agrees_with_the_calendar(zone, month, day):
    for hour in (0, 1, 4, 12, 23):
        moment = datetime(2026, month, day + 1, hour, tzinfo=zone)
        expected = [[slot_of(moment - timedelta(days=days))] for days in (1, 2, 7)]
        assert days_before(np.array([slot_of(moment)]), np.array([1, 2, 7]), zone).tolist() == expected


def test_a_learners_yesterday_is_the_same_local_time_on_the_day_the_clocks_change():
    morning = slot_of(datetime(2026, 3, 29, 9, tzinfo=ZURICH))
    features = ForecastTarget("clock", ["clock"], ZURICH).features(
        clock_readings(morning, ZURICH), np.array([morning])
    )[0]
    yesterday, pattern = features[7:12], features[12:17]  # now, and 1, 2, 6 and 12 h ahead
    expected = root(np.array([9.0, 10, 11, 15, 21]))
    np.testing.assert_allclose(yesterday, expected)
    np.testing.assert_allclose(pattern, expected)
