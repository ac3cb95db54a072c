import pytest

from replay.alarm_load import alarm_load, spans
from tests.plants import HOUR, START
from tests.replay.recordings import event


def load(events, days=2):
    return alarm_load(events, START, START + days * 24 * HOUR, days * 24 * HOUR)


def test_a_condition_stands_through_whatever_operators_do_and_only_raising_counts():
    story = ["suppressed", "raised", "acknowledged", "shelved", "raised", "escalated", "cleared", "cleared"]
    events = [event(hour, what) for hour, what in enumerate([*story, "acknowledged", "suppressed"])]
    assert spans(events, START + 20 * HOUR) == {"a": [(START, START + 6 * HOUR), (START + 9 * HOUR, START + 20 * HOUR)]}
    assert (load(events).raised, load(events).per_day) == (2, 1)


@pytest.mark.parametrize(("count", "floods", "minutes"), [(10, 0, 0), (11, 1, 13)])
def test_a_flood_takes_over_ten_alarms_and_lasts_until_under_five_are_recent(count, floods, minutes):
    """Of eleven, half a minute apart, the seventh leaves the window at minute 13."""
    result = load([event(1 + index / 120, "raised", f"alarm_{index}") for index in range(count)])
    assert (result.floods, result.peak_10_min, result.peak_hour, result.chattering) == (floods, count, count, 0)
    assert result.flood_share == pytest.approx(minutes / (48 * 60))


def test_chattering_and_repeating_are_judged_for_each_alarm():
    hours = {"fast": (1, 1.03, 1.06), "slow": (1, 2, 3.5), "rare": (1, 3, 5), "twice": (1, 1.01)}
    result = load([event(hour, "raised", name) for name, each in hours.items() for hour in each])
    assert (result.chattering_alarms, result.repeating_alarms) == (["fast"], ["fast", "slow"])


def test_an_alarm_from_before_the_period_can_be_stale_but_is_not_counted():
    events = [event(-90, "raised", "gone"), event(-30, "raised", "old"), event(-1, "cleared", "gone")]
    events += [event(1, "raised", "brief"), event(2, "raised", "late"), event(5, "cleared", "old")]
    result = load([*events, event(24, "cleared", "brief")])
    assert (result.raised, result.stale_alarms, result.most_stale_at_once) == (2, ["late", "old"], 1)
