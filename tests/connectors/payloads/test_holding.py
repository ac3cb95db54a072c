"""Report by exception, for sources other than Sparkplug. With stale_after 15 min, a value is repeated every 5."""

import pytest

from tests.connectors.payloads.rig import NOON, Rig


def batch(tag, value, at, good=True):
    return {"values": [{"id": tag, "v": value, "q": good, "t": 1000 * (NOON + at)}]}


def started(keys=""):
    rig = Rig(f'topic = "gw/data", by_exception = true{keys}', a="")
    rig.send("gw/data", batch("a", 1.5, 0), 0)
    return rig


def after_other_tag(rig, at):
    rig.send("gw/data", batch("other", 1, at), at)
    return rig.wait(at + 1)


def test_a_value_is_held_while_its_gateway_sends_other_tags_and_no_longer():
    rig = started()
    readings = [reading for at in range(59, 900, 60) for reading in after_other_tag(rig, at)]
    assert readings == [(at, "a", 1.5, "held") for at in (300, 600, 900)]
    assert rig.wait(*range(901, 3000, 7)) == []


def test_a_source_that_sent_only_one_message_does_not_count_as_online():
    assert started().wait(300, 600) == []


def test_signals_are_not_held_unless_the_plant_file_says_so():
    rig = Rig('topic = "gw/data"', a="")
    rig.send("gw/data", batch("a", 1.5, 0), 0)
    assert after_other_tag(rig, 400) == []


@pytest.mark.parametrize(
    "event",
    [
        lambda rig: rig.wait(10, listening=False),
        lambda rig: rig.send("gw/data", batch("a", 2, 10, good=False), 10),
        lambda rig: rig.send("gw/data", batch("a", None, 10), 10),
        lambda rig: rig.send("gw/data", batch("a", "oops", 10), 10),
        lambda rig: rig.send("gw/data", batch("a", 2, 4000), 10),
        lambda rig: rig.send("gw/data", batch("a", 2, 5), 10, delayed=True),
        lambda rig: rig.send("gw/data", '{"values": [{"id": "a", "v"', 10),
        lambda rig: rig.send("gw/data", b"", 10),
    ],
    ids=["outage", "bad", "null", "unreadable", "future", "queued", "cut short", "cleared"],
)
def test_holding_ends_when_the_value_may_have_changed_and_resumes_with_the_next(event):
    rig = started()
    event(rig)
    assert after_other_tag(rig, 400) == []
    rig.send("gw/data", batch("a", 3, 500), 500)
    assert after_other_tag(rig, 800) == [(801, "a", 3, "held")]


def test_a_gateway_that_returns_after_a_long_silence_does_not_revive_old_values():
    assert after_other_tag(started(), 901) == []


def test_backfill_is_passed_on_but_never_held():
    rig = started()
    assert rig.send("gw/data", batch("a", 9, -60), 10) == [(-60, "a", 9, "good")]
    assert after_other_tag(rig, 400) == [(401, "a", 1.5, "held")]
    rig = Rig('topic = "gw/data", by_exception = true', a="")
    rig.send("gw/data", batch("a", 9, -3600), 0)
    assert after_other_tag(rig, 400) == []


def test_a_change_from_a_slow_clock_is_not_hidden_behind_a_held_reading():
    rig = started()
    assert after_other_tag(rig, 300) == [(301, "a", 1.5, "held")]
    rig.send("gw/data", batch("a", 2, 290), 302)
    assert rig.wait(303) == [(303, "a", 2, "held")]
    assert rig.send("gw/data", batch("a", 2, 295, good=False), 304)[-1] == (304, "a", 2, "bad")


def test_a_value_that_turns_bad_under_its_old_time_is_not_lost_as_a_repeat():
    assert started().send("gw/data", batch("a", 1.5, 0, good=False), 30)[-1] == (30, "a", 1.5, "bad")


def test_a_heartbeat_shows_a_source_online_unless_it_is_retained_or_says_offline():
    rig = started(', heartbeat_topic = "gw/beat"')
    rig.send("gw/beat", "17", 290, delayed=True)
    assert rig.wait(300) == []
    rig.send("gw/beat", "0", 301)
    assert rig.wait(302) == [(302, "a", 1.5, "held")]
    rig.send("gw/beat", "offline", 400)
    assert (rig.wait(700), rig.reasons) == ([], [])


def test_a_status_topic_holds_from_online_to_offline():
    rig = started(', status_topic = "gw/status"')
    rig.send("gw/status", "Online", 1)
    assert len(rig.wait(*range(2, 3001))) == 10
    assert rig.send("gw/status", {"connected": False}, 3001) == [(3001, "a", 0, "missing")]
    rig.send("gw/status", "online", 3002)
    assert (rig.wait(4000), rig.reasons) == ([], [])
